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
# The fast path and the option tree are compiled now, and a container copies them to numba's cache when it starts.
ENV PATH=/opt/cierre/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba CIERRE_PRECOMPILED=/opt/compiled
RUN python3 -m cierre.commands.support.precompiled /opt/compiled && chmod -R a+rX /opt/compiled
USER 10001:10001
EXPOSE 8080
ENTRYPOINT ["cierre"]
CMD ["run", "--http", "0.0.0.0:8080"]
