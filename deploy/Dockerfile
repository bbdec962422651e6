# Build from the repository's root: docker build --file deploy/Dockerfile --tag driftband:0.2.0 .
FROM python:3.11-slim-bookworm AS base

# Kernels are cached by CPU model, so they are compiled for none in particular, and load on any node.
ENV PATH=/opt/driftband/bin:$PATH \
    NUMBA_CACHE_DIR=/opt/driftband/kernels \
    NUMBA_CPU_NAME=generic \
    NUMBA_CPU_FEATURES="" \
    PYTHONUNBUFFERED=1

FROM base AS build
WORKDIR /usr/src/driftband
COPY pyproject.toml constraints.txt README.md deploy/compile_kernels.py ./
COPY detectors detectors
COPY driftband driftband
COPY schemas schemas
COPY worker worker
RUN python -m venv /opt/driftband \
    && /opt/driftband/bin/pip install --no-cache-dir --constraint constraints.txt . \
    && /opt/driftband/bin/python -I compile_kernels.py

FROM base
COPY --from=build /opt/driftband /opt/driftband
ENV DRIFTBAND_HTTP_PORT=8080
USER 65532:65532
EXPOSE 8080 8750
ENTRYPOINT ["driftband"]
CMD ["run"]
