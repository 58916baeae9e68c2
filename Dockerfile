# UNTESTED: this file has never been built, as the project's machines have no Docker engine.
# One image for the service, the JobManager and the TaskManagers. See compose.yaml.
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install --yes --no-install-recommends maven openjdk-17-jre-headless \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home watch \
    && install --directory --owner watch /state /opt/flink

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src && rm -rf /src

USER watch
RUN python -m sparqlwatch.jobs.distribution /opt/flink

VOLUME /state
EXPOSE 8642
CMD ["sparqlwatch", "serve", "--host", "0.0.0.0", "--state-dir", "/state"]
