ARG BASE=python:3.12-slim
FROM ${BASE} AS build
WORKDIR /src
COPY requirements.txt .
RUN python3 -m venv /opt/pcdoa && /opt/pcdoa/bin/pip install --no-cache-dir -r requirements.txt
COPY . .
ARG EXTRAS=redis
RUN /opt/pcdoa/bin/pip install --no-cache-dir ".[${EXTRAS}]"

FROM ${BASE}
COPY --from=build /opt/pcdoa /opt/pcdoa
RUN useradd --uid 10001 --create-home pcdoa
USER 10001
WORKDIR /home/pcdoa
# Inside the container the server listens everywhere; the published port decides who can reach it.
ENV PATH=/opt/pcdoa/bin:$PATH PCDOA_HOST=0.0.0.0 PCDOA_PORT=8050
EXPOSE 8050
HEALTHCHECK --interval=30s --timeout=5s --start-period=20s CMD ["python", "-c", \
    "import os, urllib.request as r; r.urlopen('http://127.0.0.1:' + os.environ['PCDOA_PORT'] + '/healthz', timeout=4)"]
CMD ["pcdoa", "serve"]
