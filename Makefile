# PROFILE=quick builds the module in seconds, without link-time optimisation.
PROFILE ?= release
# Passed to the test programs or the benchmark: make test ARGS=reload
ARGS ?=
# The seeds of the simulated traffic in `make evaluate`. The model was tuned on seeds below 100.
SEEDS ?= 101 102
# How long `make fuzz` runs each target.
FUZZ_SECONDS ?= 180

# Tests on third-party files are marked #[ignore], and so show as skipped without the files.
DATA_TESTS = $(if $(RATEWALL_TEST_DATA),--include-ignored)
OLDEST_ENVOY = 1.36.2
XTASK = cargo run --quiet --package ratewall-xtask
CARGO_TEST = cargo test --workspace --all-features

.PHONY: build wasm library test-library dist run test test-oldest test-release bench evaluate fuzz schema redis clean
.PHONY: test-native test-browsers test-gitea test-terraform lint lint-native lint-module lint-library lint-other
# A target's setup must come before its build.
.NOTPARALLEL:

# Lists what is missing for that purpose, and then installs it.
setup-%:
	@scripts/setup wasm $*

build: wasm library
	RATEWALL_MODULE="$(CURDIR)/dist/ratewall.wasm" cargo build --release --package ratewall-cli
	install -m 755 target/release/ratewall dist/ratewall

wasm: setup-wasm
	scripts/cargo-wasm build --profile $(PROFILE)
	scripts/finish-module target/finish-module target/wasm/wasm32-wasip1/$(PROFILE)/ratewall.wasm dist/ratewall.wasm

# A token is a few blocks long, and for that the AVX2 code of Poly1305 takes several times as long.
library:
	RUSTFLAGS='$(RUSTFLAGS) --cfg poly1305_backend="soft"' cargo build --profile native --package ratewall-envoy-module
	install -D -m 755 target/native/libratewall_envoy.so dist/libratewall.so

# The tests run a library of their own build, which has overflow checks and can be made to panic.
test-library: wasm
	cargo build --workspace --all-features --all-targets

dist: build
	scripts/dist

run: setup-envoy wasm
	@envoy=$$(scripts/tool envoy) && \
	echo "Starting Envoy on http://127.0.0.1:8080. Ctrl-C stops it." && \
	exec "$$envoy" --config-path envoy.yaml --disable-hot-restart --log-level warn --component-log-level wasm:info

test: setup-test test-library
	$(CARGO_TEST) --no-fail-fast -- $(DATA_TESTS) $(ARGS)

test-oldest: setup-test wasm
	ENVOY_VERSION=$(OLDEST_ENVOY) $(CARGO_TEST) --no-fail-fast --test envoy --test cli -- --skip native:: $(DATA_TESTS) $(ARGS)

test-native: setup-test test-library library
	RATEWALL_TEST_NATIVE=1 RATEWALL_LIBRARY=dist/libratewall.so $(CARGO_TEST) --no-fail-fast --test envoy --test cli -- \
		--skip only_in_wasm --skip only_in_a_test_build $(ARGS)

# Each needs a large outside program, which its script installs.
test-browsers test-gitea test-terraform: setup-test wasm
	scripts/$@ $(ARGS)

test-release: setup-envoy dist
	scripts/test-release $(ARGS)

bench: setup-bench build
	RATEWALL_LIBRARY=dist/libratewall.so $(XTASK) --features bench --bin bench -- $(ARGS)

evaluate: wasm
	$(XTASK) --features bench --bin evaluate -- $(SEEDS) $(ARGS)

fuzz:
	@scripts/setup fuzz
	scripts/fuzz $(FUZZ_SECONDS) $(ARGS)

schema:
	RATEWALL_WRITE_SCHEMA=1 $(CARGO_TEST) --test module schema::

redis:
	{ command -v redis-server && command -v openssl; } || scripts/apt-install redis-server openssl

lint: lint-other lint-native lint-module lint-library

# `.ci/run` makes the same two checks through scripts/rustc-with-lints. Change both together.
lint-native:
	cargo clippy --workspace --all-targets --all-features -- -D warnings
	RUSTDOCFLAGS="-D warnings" cargo doc --workspace --lib --all-features --no-deps

# With the build's profile, so that the two share their compiled macros.
lint-module: setup-wasm
	scripts/cargo-wasm clippy --profile $(PROFILE) -- -D warnings

# The released library has fewer features than the one that the tests build.
lint-library:
	cargo clippy --package ratewall-envoy-module --target-dir target/lint-library -- -D warnings

# Whatever needs no compiler.
lint-other: setup-lint
	cargo fmt --all --check
	deny=$$(scripts/tool cargo-deny) && "$$deny" --workspace check licenses bans sources
	npm run --silent lint
	shellcheck=$$(scripts/tool shellcheck) && actionlint=$$(scripts/tool actionlint) && \
	"$$shellcheck" --external-sources .ci/run scripts/*.sh $$(grep -rlE '^#!.*sh$$' scripts examples) && \
	"$$actionlint" -shellcheck "$$shellcheck" .github/workflows/*.yml
	promtool=$$(scripts/tool promtool) && "$$promtool" check rules examples/prometheus/alerts.yaml && \
	"$$promtool" test rules examples/prometheus/alerts.test.yaml
	ruff=$$(scripts/tool ruff) && "$$ruff" check --no-cache scripts && "$$ruff" format --no-cache --check scripts
	ty=$$(scripts/tool ty) && "$$ty" check --project scripts/bots scripts/bots

clean:
	rm -rf target dist
