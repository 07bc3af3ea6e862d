FROM rust:1.95-bookworm AS toolchain
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends libclang-dev \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src

# Reduces the workspace to one dependency, so that the next stage is rebuilt only when RocksDB's version changes.
FROM toolchain AS rocksdb-recipe
COPY Cargo.lock ./
COPY scripts/rocksdb-recipe scripts/
RUN scripts/rocksdb-recipe /recipe

FROM toolchain AS rocksdb
COPY --from=rocksdb-recipe /recipe ./
COPY scripts/rocksdb scripts/
RUN cargo generate-lockfile \
    && cache=$(scripts/rocksdb) \
    && install -D "$cache/librocksdb.a" /rocksdb/librocksdb.a

FROM toolchain AS build
COPY --from=rocksdb /rocksdb /rocksdb
ENV ROCKSDB_LIB_DIR=/rocksdb ROCKSDB_STATIC=1
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --locked --release --package sheaf-node --bin sheaf \
    && install -s target/release/sheaf /usr/local/bin/sheaf

FROM debian:bookworm-slim
# curl is for health checks.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-log-init --home-dir /var/lib/sheaf --shell /usr/sbin/nologin sheaf \
    && install -d -o sheaf -g sheaf /var/lib/sheaf
COPY --from=build /usr/local/bin/sheaf /usr/local/bin/sheaf
USER 10001:10001
WORKDIR /var/lib/sheaf
VOLUME /var/lib/sheaf
EXPOSE 7000/udp 7100/tcp
ENTRYPOINT ["sheaf"]
CMD ["run", "--home", "/var/lib/sheaf/home"]
