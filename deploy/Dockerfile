# One image for the driver, the scheduler and the workers. Build it from the repository's root:
#   docker build -f deploy/Dockerfile -t femgpd-dask:0.2.0 .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY catalogs catalogs
COPY femgpd_dask femgpd_dask
RUN python -m venv /opt/femgpd \
    && /opt/femgpd/bin/pip install --no-cache-dir -c constraints.txt ".[s3,gcs,maps,dashboard]"

FROM python:3.11-slim
COPY --from=build /opt/femgpd /opt/femgpd
RUN useradd --uid 10001 --no-create-home --home-dir /tmp femgpd
# Everything that is written goes under /tmp, so the root file system can be read-only.
ENV PATH=/opt/femgpd/bin:$PATH \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/tmp/numba \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1
USER 10001:10001
WORKDIR /tmp
CMD ["femgpd", "--help"]
