# From the checkout's root: docker build --file deploy/docker/Dockerfile --tag pvstream .
FROM python:3.11-slim-bookworm
# Debian keeps only the newest version of a package, so a pinned one would soon not install.
RUN apt-get update && apt-get install --yes --no-install-recommends default-jre-headless libgomp1 make procps \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --create-home pvstream && install --directory --owner pvstream /opt/pvstream /var/lib/pvstream
USER 1000
WORKDIR /opt/pvstream
# Only what is named here goes in, so no settings, secrets or data from the checkout do.
COPY --chown=pvstream LICENSE Makefile README.md pyproject.toml ./
COPY --chown=pvstream conf/*.toml conf/requirements.txt conf/
COPY --chown=pvstream jobs jobs
COPY --chown=pvstream pvstream pvstream
# The image holds the compiled kernel and the jars, so a container needs no network but Kafka's.
RUN UV_COMPILE_BYTECODE=1 make runtime && .venv/bin/pvstream fetch && .venv/bin/uv cache clean
ENV PATH=/opt/pvstream/.venv/bin:$PATH PVSTREAM_DEFAULT_HOME=/var/lib/pvstream
VOLUME /var/lib/pvstream
ENTRYPOINT ["pvstream"]
CMD ["detect"]
