# Three images, all run as the same user that is not root, so that they can share the market's volume.

FROM python:3.11-slim AS base
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --create-home gridfield && install -d -o 10001 -g 10001 -m 700 /data /homes

# The light client alone. Its dependencies have wheels for amd64, arm64 and armv7.
FROM base AS prosumer
RUN --mount=target=/src pip install --constraint /src/constraints.txt /src/prosumer_client
USER 10001:10001
WORKDIR /homes
CMD ["gridfield-prosumer"]

FROM eclipse-mosquitto:2 AS broker
COPY broker/mosquitto.conf broker/mosquitto.sh /gridfield/
RUN chmod -R a+rX /gridfield && mkdir -m 700 /data && chown 10001:10001 /data
USER 10001:10001
ENTRYPOINT []
CMD ["sh", "/gridfield/mosquitto.sh"]

# The ISO, the fleet and every other command.
FROM base AS gridfield
RUN --mount=target=/src pip install --constraint /src/constraints.txt /src
USER 10001:10001
WORKDIR /data
ENV GRIDFIELD_DATA=/data NUMBA_CACHE_DIR=/home/gridfield/numba
# Compile the fleet now, so that a new container does not have to.
RUN gridfield simulate --days 1
CMD ["gridfield", "--help"]
