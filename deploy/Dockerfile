# From the repository's root: docker build -f deploy/Dockerfile -t fieldwatch .
# `make image-check` runs these steps without Docker.

FROM debian:bookworm-slim AS base
RUN apt-get update \
 && apt-get install --yes --no-install-recommends ca-certificates python3 \
 && apt-get clean && rm -rf /var/lib/apt/lists/*

FROM base AS build
RUN apt-get update && apt-get install --yes --no-install-recommends binutils python3-pip
WORKDIR /src
COPY pyproject.toml README.md requirements.lock ./
COPY consumer consumer
COPY filtercore filtercore
COPY schemas schemas
RUN python3 -m venv --without-pip /opt/fieldwatch \
 && pip --python /opt/fieldwatch/bin/python install --no-cache-dir --constraint requirements.lock '.[service]' \
 && find /opt/fieldwatch -type d -name tests -prune -exec rm -r {} + \
 && cd /opt/fieldwatch/lib/python3*/site-packages \
 && strip --strip-unneeded llvmlite/binding/*.so zstandard/*.so
COPY deploy/image/launch.py deploy/image/precompile.py /opt/fieldwatch/
RUN /opt/fieldwatch/bin/python /opt/fieldwatch/precompile.py \
 && chmod -R a+rX /opt/fieldwatch && chmod a+x /opt/fieldwatch/launch.py

FROM base
COPY --from=build /opt/fieldwatch /opt/fieldwatch
RUN ln -s /opt/fieldwatch/launch.py /usr/local/bin/fieldwatch
ENV FIELDWATCH_LISTEN=0.0.0.0:9464
USER 10001:10001
WORKDIR /etc/fieldwatch
EXPOSE 9464
ENTRYPOINT ["fieldwatch"]
CMD ["run", "network.toml"]
