# From the project's root: docker build --file deploy/Dockerfile --tag sellthrough .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY sellthrough sellthrough
COPY flows flows
COPY db db
COPY migrations migrations
COPY core core
RUN python -m venv /opt/sellthrough \
    && /opt/sellthrough/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/sellthrough /opt/sellthrough
RUN useradd --create-home --uid 1000 sellthrough \
    && install --directory --owner sellthrough --mode 700 /var/lib/sellthrough
# The user cannot write beside the code, where the compiled solvers and the UI's files would go.
ENV PATH=/opt/sellthrough/bin:$PATH \
    SELLTHROUGH_HOME=/var/lib/sellthrough \
    NUMBA_CACHE_DIR=/var/lib/sellthrough/compiled \
    PREFECT_HOME=/var/lib/sellthrough/prefect \
    PREFECT_UI_STATIC_DIRECTORY=/var/lib/sellthrough/prefect/ui \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    DO_NOT_TRACK=1
USER sellthrough
WORKDIR /var/lib/sellthrough
CMD ["sellthrough", "--help"]
