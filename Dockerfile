FROM python:3.12-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/windwatch && /opt/windwatch/bin/pip install --no-cache-dir '.[postgres]'

FROM python:3.12-slim
COPY --from=build /opt/windwatch /opt/windwatch
RUN useradd --system --uid 10001 windwatch && install -d -o windwatch /data
USER windwatch
WORKDIR /data
VOLUME /data
# This address is reachable, so the service starts only with WINDWATCH_TOKEN and, for the listener, WINDWATCH_MQTT_PASSWORD.
ENV PATH=/opt/windwatch/bin:$PATH WINDWATCH_HOST=0.0.0.0 WINDWATCH_DB=sqlite:////data/windwatch.db
EXPOSE 8000 1883
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import os, urllib.request as u; u.urlopen(f\"http://127.0.0.1:{os.getenv('WINDWATCH_PORT', 8000)}/api/v1/health\", timeout=8)"]
ENTRYPOINT ["windwatch"]
CMD ["serve", "/plans"]
