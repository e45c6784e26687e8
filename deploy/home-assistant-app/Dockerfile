# Untested: this image has never been built.
# It needs the wheel and the light install's files beside it; see docs/home-assistant.md.
FROM python:3.11-slim

# LightGBM needs OpenMP.
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*
COPY constraints.txt light.txt install-light.sh wattahead-*.whl start.py /app/
RUN PIP_NO_CACHE_DIR=1 sh /app/install-light.sh python /app/*.whl

WORKDIR /data
CMD ["python", "/app/start.py"]
