# Untested: this image has never been built. From the project's root:
#   docker build -f deploy/Dockerfile -t wattahead .
#   docker run -e WATTAHEAD_TOKEN -p 8000:8000 -v "$PWD/my-site:/site:ro" -v wattahead:/state wattahead
FROM python:3.11-slim

# LightGBM needs OpenMP.
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*
# pip would take torch with several gigabytes of CUDA libraries.
RUN --mount=target=/source pip install --no-cache-dir uv \
    && uv pip install --system --no-cache --torch-backend cpu -c /source/constraints.txt /source
RUN useradd --create-home --home-dir /state wattahead

USER wattahead
WORKDIR /state
VOLUME /state
EXPOSE 8000
HEALTHCHECK --start-period=3m CMD ["python", "-c", \
    "from urllib.request import urlopen; urlopen('http://127.0.0.1:8000/healthz')"]
CMD ["wattahead", "serve", "/site", "--host", "0.0.0.0"]
