FROM python:3.11.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY avro_schemas avro_schemas
COPY topics topics
COPY processors processors
RUN python -m venv /opt/mhhs && /opt/mhhs/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11.11-slim-bookworm
COPY --from=build /opt/mhhs /opt/mhhs
RUN useradd --uid 10001 --create-home mhhs && install --directory --owner mhhs /var/lib/mhhs
USER mhhs
WORKDIR /home/mhhs
ENV PATH=/opt/mhhs/bin:$PATH
ENV PYTHONUNBUFFERED=1
ENV MHHS_STATE_DIR=/var/lib/mhhs
ENV MHHS_HTTP_PORT=8750
VOLUME /var/lib/mhhs
EXPOSE 8750
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["python", "-c", "import os, urllib.request; urllib.request.urlopen(f'http://127.0.0.1:{os.environ[\"MHHS_HTTP_PORT\"]}/health')"]
ENTRYPOINT ["mhhs"]
CMD ["worker"]
