# Every target installs what it needs: crates by Cargo.lock, Python tools into .venv by
# requirements.txt, and Chromium, HAProxy, nginx and wrk from the system's packages. You bring Rust,
# a C compiler and Python 3.11 or later.

TOOLS := .venv/bin
INSTALLED := .venv/installed
TARGET := $(or $(CARGO_TARGET_DIR),target)
BINARIES ?= target/debug
FUZZ_SECONDS ?= 300
FUZZ_TARGETS ?= $(basename $(notdir $(wildcard fuzz/fuzz_targets/*.rs)))
DIST = cachefit-$(shell target/release/cachefit --version | cut -d' ' -f2)-$(shell rustc --print host-tuple)
LEAN := --locked --package cachefit --no-default-features
# The last release, whose public Rust items must keep working.
RELEASED := 67b0421

# No target here may reach an AWS account.
OFFLINE := AWS_EC2_METADATA_DISABLED=true AWS_ACCESS_KEY_ID=local AWS_SECRET_ACCESS_KEY=local \
	AWS_REGION=us-east-1 AWS_DEFAULT_REGION=us-east-1 AWS_ENDPOINT_URL=http://127.0.0.1:9 \
	SAM_CLI_TELEMETRY=0
TEST := $(OFFLINE) CACHEFIT_TEST_TOOLS=$(abspath $(TOOLS)) cargo test --locked --workspace

.PHONY: demo demo-proxy test test-faults lint bench invoke sam-build fuzz dist tools browser \
	compat demo-binary debug-binaries release-binaries

demo: demo-binary
	@$(TARGET)/demo/cachefit demo --report $(TARGET)/cachefit-demo.html

demo-proxy: tools demo-binary
	cargo build --locked --package cachefit-proxy
	@$(OFFLINE) $(TOOLS)/python bench/demo_proxy.py

test: tools browser demo-binary
	@scripts/install-packages.sh haproxy:haproxy nginx:nginx-light
	$(TEST) --no-fail-fast
	$(OFFLINE) $(TOOLS)/pytest --quiet proxy/tests/clients

test-faults: tools
	CACHEFIT_FAULT_SCHEDULES=1000 $(TEST) faults:: -- --nocapture

lint: tools
	cargo fmt --all --check
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo clippy --locked --manifest-path fuzz/Cargo.toml -- -D warnings
	cargo clippy $(LEAN) -- -D warnings
	cargo check --locked --workspace
	$(TOOLS)/ruff check
	$(TOOLS)/ruff format --check
	$(TOOLS)/mypy

# ONLY="replay parse" picks benchmarks by name.
bench: tools
	@scripts/install-packages.sh nginx:nginx-light wrk:wrk
	cargo build --locked --release --workspace --bins --examples
	$(OFFLINE) CACHEFIT_RELEASED=$(RELEASED) $(TOOLS)/python bench/run.py $(ONLY)

# The version has not changed, so the check is told that nothing may break. One build folder
# saves compiling the AWS SDKs again for each crate and each side.
compat: target/tools/bin/cargo-semver-checks
	CARGO_BUILD_BUILD_DIR=$(abspath $(TARGET))/compat \
		$< semver-checks --workspace --exclude cachefit-tests --exclude cachefit-studies \
		--exclude cachefit-proxy --exclude cachefit-spans --baseline-rev $(RELEASED) --release-type minor --default-features

invoke: tools debug-binaries
	$(TOOLS)/python scripts/invoke.py $(BINARIES)

sam-build: tools
	$(OFFLINE) PATH="$(abspath $(TOOLS)):$$PATH" sam build
	$(TOOLS)/python scripts/check_build.py

# Stable Rust has no sanitizers, and the readers have no unsafe code of their own.
fuzz: target/tools/bin/cargo-fuzz
	for target in $(FUZZ_TARGETS); do \
		mkdir -p fuzz/corpus/$$target && \
		$< run --sanitizer none --debug-assertions $$target fuzz/corpus/$$target fuzz/seeds \
			-- -max_total_time=$(FUZZ_SECONDS) -timeout=20 || exit 1; \
	done

dist: release-binaries
	mkdir -p dist/$(DIST)
	cp -R target/release/cachefit target/release/cachefit-proxy README.md LICENSE-APACHE LICENSE-MIT \
		docs proxy/deploy dist/$(DIST)
	tar -C dist -czf dist/$(DIST).tar.gz $(DIST)
	rm -r dist/$(DIST)
	@echo dist/$(DIST).tar.gz

tools: $(INSTALLED)

$(INSTALLED): requirements.txt
	python3 -m venv .venv
	$(TOOLS)/pip install --quiet --disable-pip-version-check --requirement requirements.txt
	touch $@

browser:
	@scripts/install-browser.sh

# Without AWS and Parquet, and hardly optimised.
demo-binary:
	cargo build $(LEAN) --profile demo

debug-binaries:
	cargo build --locked --workspace

release-binaries:
	cargo build --locked --release --workspace

target/tools/bin/cargo-fuzz:
	cargo install --locked --root target/tools cargo-fuzz@0.13.2

target/tools/bin/cargo-semver-checks:
	cargo install --locked --debug --root target/tools cargo-semver-checks@0.51.0
