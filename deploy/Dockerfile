# From the project's root: docker build -f deploy/Dockerfile -t cierre:0.1.0 .
FROM python:3.11-slim AS build
COPY pyproject.toml constraints.txt README.md /src/
COPY consumer /src/consumer
COPY schemas /src/schemas
RUN python -m venv /opt/cierre && /opt/cierre/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src

FROM python:3.11-slim
COPY --from=build /opt/cierre /opt/cierre
# The option tree is compiled for the processor that runs it, once, and kept here.
ENV PATH=/opt/cierre/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba
USER 10001:10001
EXPOSE 8080
ENTRYPOINT ["cierre"]
CMD ["run", "--http", "0.0.0.0:8080"]
