# Everything is built as the caller. Only what needs namespaces or BPF runs as root.

CARGO ?= cargo

ifneq ($(shell id -u),0)
KEPT_ENV := CARGO_MANIFEST_DIR,NO_COLOR,PROPTEST_CASES,RUST_BACKTRACE
AS_ROOT := --config 'target."cfg(unix)".runner = ["sudo", "--preserve-env=$(KEPT_ENV)"]'
endif

.PHONY: build deps demo lint test bench
.NOTPARALLEL:

# target/release/asnp
build:
	@scripts/deps build
	$(CARGO) build --release --locked -p asnp

# Installs whatever is missing for building, running and testing.
deps:
	@scripts/deps build run test lint

# `make demo ARGS=--keep` leaves the mesh up.
demo: build
	@scripts/deps run
	$(CARGO) $(AS_ROOT) run --quiet --release --locked -p asnp -- demo $(ARGS)

lint:
	@scripts/deps build lint
	$(CARGO) fmt --all --check
	$(CARGO) clippy --workspace --all-targets --locked -- -D warnings
	$(CARGO) check --workspace --locked

# Live tests run whole meshes, and more than two at once starve each other.
# `make test ARGS=braid` runs only the tests with that in their names.
test: deps lint
	$(CARGO) $(AS_ROOT) test --workspace --locked --no-fail-fast -- --test-threads 2 $(ARGS)

bench: build
	@scripts/deps run test bench
	$(CARGO) $(AS_ROOT) run --release --locked -p asnp-perf -- forward $(ARGS)
