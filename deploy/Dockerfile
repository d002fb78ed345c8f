# From the project's root: docker build -f deploy/Dockerfile -t cierre:RELEASE .
# Another base needs python3 of 3.11 or later, with venv, and libstdc++.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
COPY pyproject.toml constraints.txt README.md /src/
COPY consumer /src/consumer
COPY schemas /src/schemas
RUN python3 -m venv /opt/cierre && /opt/cierre/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src

FROM ${BASE_IMAGE}
COPY --from=build /opt/cierre /opt/cierre
# The fast path and the option tree are compiled for the processor that runs them, once, and kept here.
ENV PATH=/opt/cierre/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba
USER 10001:10001
# A base that cannot load numba fails here, and not when a worker starts.
RUN python3 -c "import numba"
EXPOSE 8080
ENTRYPOINT ["cierre"]
CMD ["run", "--http", "0.0.0.0:8080"]
