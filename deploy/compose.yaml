# Postgres, Prefect's server, and a worker that also serves the workbench. See docs/serving.md.
name: sellthrough

x-image: &image
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: sellthrough
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it to letters and digits, since it goes into URLs}
    ports:
      - 127.0.0.1:5432:5432
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./prefect-database.sql:/docker-entrypoint-initdb.d/prefect-database.sql:ro
    healthcheck:
      # Over TCP, which opens only once the first start's scripts have run.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, sellthrough]
      interval: 5s
      retries: 24

  prefect:
    <<: *image
    # Prefect's own server, behind the check that refuses other origins.
    command:
      - uvicorn
      - --factory
      - flows.orchestration.guard:create_app
      - --host=0.0.0.0
      - --port=4200
      - --log-level=warning
      - --timeout-graceful-shutdown=2
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_SERVER_API_AUTH_STRING:?Set it to user:password}
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://sellthrough:${POSTGRES_PASSWORD}@postgres:5432/prefect
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
      PREFECT_UI_API_URL: /api
    ports:
      - 127.0.0.1:4200:4200
    volumes:
      - prefect:/var/lib/sellthrough
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:4200/api/health")
      interval: 5s
      retries: 36

  worker:
    <<: *image
    command:
      - sellthrough
      - serve
      - --config=/etc/sellthrough/sellthrough.toml
      - --web-host=0.0.0.0
      - --web-port=8000
    environment:
      SELLTHROUGH_DATABASE_URL: postgresql://sellthrough:${POSTGRES_PASSWORD}@postgres:5432/sellthrough
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_SERVER_API_AUTH_STRING}
      PREFECT_UI_URL: ${PREFECT_UI_URL:-http://127.0.0.1:4200} # for the links in messages
      SELLTHROUGH_WORKBENCH_URL: ${SELLTHROUGH_WORKBENCH_URL:-http://127.0.0.1:8000}
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - home:/var/lib/sellthrough
      - ./site:/etc/sellthrough:ro
    depends_on:
      prefect: {condition: service_healthy}
    stop_grace_period: 45s

volumes:
  postgres:
  prefect:
  home:
