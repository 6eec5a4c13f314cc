# docker compose up --build --scale worker=4
name: etda

x-etda: &etda
  build: .
  init: true
  restart: unless-stopped
  env_file:
    - path: .env # further settings, such as ETDA_API_KEYS and the limits
      required: false
  environment: &environment
    ETDA_REDIS_URL: redis://redis:6379/0
    ETDA_DATA_DIR: /data
    ETDA_CACHE_DIR: /cache
  volumes:
    - files:/data
    - cache:/cache
  depends_on:
    redis:
      condition: service_healthy

services:
  redis:
    image: redis:7-alpine
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction, --save, ""]
    restart: unless-stopped
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
      timeout: 3s
      retries: 12

  api:
    <<: *etda
    command: [etda, api, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *environment
      # Safe only while the port below is on loopback. Set ETDA_API_KEYS before you widen it.
      ETDA_ALLOW_OPEN_ACCESS: "1"
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *etda
    command: [etda, worker]
    deploy:
      replicas: 2
    healthcheck:
      test: [CMD, etda, worker, --check]
      interval: 30s
      timeout: 15s
      start_period: 30s

volumes:
  redis:
  files:
  cache:
