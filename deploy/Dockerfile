# Untested: this image has never been built. From the project's root:
#   docker build -f deploy/Dockerfile -t wattahead .
#   docker run -e WATTAHEAD_TOKEN -p 8000:8000 -v "$PWD/my-site:/site:ro" -v wattahead:/state wattahead
FROM python:3.11-slim

# LightGBM needs OpenMP.
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*
# With --build-arg INSTALL=light there is no torch, and with INSTALL=cuda it can use a GPU.
ARG INSTALL=cpu
ENV PIP_NO_CACHE_DIR=1 UV_NO_CACHE=1
RUN --mount=target=/source case "$INSTALL" in \
    light) sh /source/deploy/install-light.sh python ;; \
    cpu) sh /source/deploy/install-cpu-torch.sh python \
        && pip install -c /source/constraints.txt /source ;; \
    cuda) pip install -c /source/constraints.txt /source ;; \
    *) echo "INSTALL is light, cpu or cuda." >&2; exit 2 ;; \
    esac
RUN useradd --create-home --home-dir /state wattahead

USER wattahead
WORKDIR /state
# This user cannot write beside the packages, and would compile their code at every start.
ENV PYTHONPYCACHEPREFIX=/state/.cache/python
VOLUME /state
EXPOSE 8000
HEALTHCHECK --start-period=3m CMD ["python", "-c", \
    "from urllib.request import urlopen; urlopen('http://127.0.0.1:8000/healthz')"]
CMD ["wattahead", "serve", "/site", "--host", "0.0.0.0"]
