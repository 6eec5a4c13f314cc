FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY etda_core etda_core
COPY worker worker
COPY service service
RUN python -m venv /opt/etda && /opt/etda/bin/pip install --no-cache-dir -c constraints.txt ".[s3]"

FROM python:3.12-slim
COPY --from=build /opt/etda /opt/etda
RUN useradd --uid 10001 --create-home etda && install -d -o etda -g etda /data /cache
USER 10001
ENV PATH=/opt/etda/bin:$PATH ETDA_DATA_DIR=/data ETDA_CACHE_DIR=/cache
WORKDIR /data
EXPOSE 8000
CMD ["etda", "serve", "--host", "0.0.0.0"]
