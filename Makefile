# `make up ARGS='--nodes 7'` passes options on to localnet.
ARGS ?=
BINDIR ?= $(or $(CARGO_HOME),$(HOME)/.cargo)/bin
RELEASE := $(or $(CARGO_TARGET_DIR),target)/release
LOCALNET := $(RELEASE)/localnet
BUILD := cargo build --locked --release --package sheaf-node --package sheaf-localnet

.PHONY: help setup build install up down test test-cosmos compat bench bench-cosmos soak dist

help: ## List the targets
	@awk -F':.*## ' '/^[a-z-]+:.*## / { printf "  make %-12s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

setup: ## Install what the build lacks, and compile RocksDB once
	@scripts/setup

build: ## Build sheaf and localnet into target/release
	@scripts/setup $(BUILD) --lib
	$(BUILD) --bins

install: build ## Copy both to ~/.cargo/bin, or to BINDIR
	install -d "$(BINDIR:~/%=$(HOME)/%)"
	install $(RELEASE)/sheaf $(LOCALNET) "$(BINDIR:~/%=$(HOME)/%)"

up: build ## Start four validators on this machine; Ctrl-C stops them
	@exec $(LOCALNET) up $(ARGS)

down: ## Stop a cluster that was started with ARGS=--detach
	@$(LOCALNET) down $(ARGS)

test: setup ## Run every test but those of compat and test-cosmos
	cargo test --locked --workspace $(ARGS)

test-cosmos: setup ## Run a Cosmos SDK chain and its wallets on Sheaf; it installs Go and CosmJS
	@scripts/cosmos test $(ARGS)

compat: setup ## Check that all which the release made and promised still works
	@scripts/compat $(ARGS)

bench: build ## Measure throughput and latency on a cluster of its own
	@exec $(LOCALNET) bench $(ARGS)

bench-cosmos: build ## Measure that chain on Sheaf and on CometBFT
	@scripts/cosmos bench $(ARGS)

soak: build ## Simulate 10,000 seeded runs against every adversary, on all cores
	@exec $(LOCALNET) sim --sweep --runs 10000 --require-coverage $(ARGS)

dist: build ## Pack the binaries and the manual into dist/
	@scripts/dist
