# Flink with Python, segstream and the Kafka connector. Build it from the repository's root:
#   docker build --platform linux/amd64 --file deploy/Dockerfile --tag segstream:local .

FROM flink:2.2.1-java17 AS python
# The base image runs as flink, and so does this one in the end.
# hadolint ignore=DL3002
USER 0
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends curl python3 python3-venv \
    && rm -rf /var/lib/apt/lists/*

FROM python AS build
COPY . /source
RUN python3 -m venv /opt/segstream \
    && /opt/segstream/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[web]" \
    && /opt/segstream/bin/segstream bundle --out /bundle --plain

FROM python
COPY --from=build /opt/segstream /opt/segstream
# The connector with Kafka's plain client, so that plugins load, and the jars for zstd and OAuth.
COPY --from=build /bundle/*.jar /opt/flink/lib/
COPY deploy/submit.sh /opt/segstream/
# The image's entry point rewrites config.yaml, so the user flink must own it.
COPY --chown=flink:flink flink-conf/config.yaml flink-conf/log4j-*.properties /opt/flink/conf/
ENV PATH=/opt/segstream/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/segstream
RUN install --directory --owner flink --group flink /flink-data /var/cache/segstream
USER 9999
# Compiled now, the kernels load at once on any machine with this kind of processor.
RUN python -c "from segstream.core import warm_kernels; warm_kernels()"
