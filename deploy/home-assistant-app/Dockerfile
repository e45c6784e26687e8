# Untested: this image has never been built.
# It needs the wheel and constraints.txt beside it; see docs/home-assistant.md.
FROM python:3.11-slim

# LightGBM needs OpenMP.
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*
COPY constraints.txt wattahead-*.whl start.py /app/
# pip would take torch with several gigabytes of CUDA libraries.
RUN pip install --no-cache-dir uv \
    && uv pip install --system --no-cache --torch-backend cpu -c /app/constraints.txt /app/*.whl

WORKDIR /data
CMD ["python", "/app/start.py"]
