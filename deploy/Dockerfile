# One image for the scheduler, the workers, the server and the command. From the root of the repository:
#   docker build -f deploy/Dockerfile -t obikmer:0.2.0 .
FROM python:3.13-slim AS build
COPY pyproject.toml README.md LICENSE /source/
COPY obikmer /source/obikmer
RUN python -m venv /opt/obikmer \
    && /opt/obikmer/bin/pip install --no-cache-dir "/source[plot,dashboard,serve]" \
    && OBIKMER_CACHE_DIR=/opt/obikmer/kernels /opt/obikmer/bin/obikmer compile --portable

FROM python:3.13-slim
COPY --from=build /opt/obikmer /opt/obikmer
ENV PATH=/opt/obikmer/bin:$PATH \
    OBIKMER_CACHE_DIR=/opt/obikmer/kernels \
    MPLCONFIGDIR=/tmp/matplotlib \
    OPENBLAS_NUM_THREADS=1 \
    DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False \
    DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL=1s
RUN useradd --uid 10001 --create-home obikmer
USER 10001
WORKDIR /home/obikmer
CMD ["obikmer", "--help"]
