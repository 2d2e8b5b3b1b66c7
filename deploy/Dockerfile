# From the top of the checkout: docker build -f deploy/Dockerfile -t hookweir .

FROM rust:1-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked --bin hookweir && cp target/release/hookweir /hookweir

FROM debian:bookworm-slim
# Destinations, key URLs and NATS over TLS need the CA certificates. curl is for the health check.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 10001 -g 10001 -m 0700 /var/lib/hookweir
COPY --from=build /hookweir /usr/local/bin/hookweir

# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
ENV HOOKWEIR_CONFIG=/etc/hookweir/config.yaml
VOLUME /var/lib/hookweir
EXPOSE 8080 8081
HEALTHCHECK --interval=10s --timeout=3s --start-period=60s CMD ["curl", "-fsS", "http://127.0.0.1:8081/readyz"]
ENTRYPOINT ["hookweir"]
CMD ["serve"]
