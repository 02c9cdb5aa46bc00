NUMAQ = cargo run --quiet --release --package numaq-cli --
TEST = cargo test --workspace --features observe
SLOW_TESTS = $(shell grep -v '^\#' scripts/slow-tests)
PREFIX ?= /usr/local
LIBDIR ?= lib
# Each version of cbindgen writes the header a little differently, so one is built for the purpose.
CBINDGEN_VERSION = 0.29.4
CBINDGEN_ROOT = $(or $(CARGO_TARGET_DIR),target)/cbindgen-$(CBINDGEN_VERSION)
CBINDGEN = $(CBINDGEN_ROOT)/bin/cbindgen
C_HEADER = $(CBINDGEN) --quiet --config c/cbindgen.toml c/src/lib.rs

.PHONY: demo test slow-test loom asan-test examples guest-test arm64-test pmu-test toolchain-test soak model-test figures lint packages
.PHONY: install-c uninstall-c c-header c-test c-bench

## Shows the topology, short benchmarks of speed and latency beside a locked heap, and a shortest-path run.
demo: packages
	cargo build --release --package numaq-cli
	$(NUMAQ) topo
	$(NUMAQ) bench --queue balanced,locked-heap --workload hold --pairs 300000 --repeats 3 --work 1000
	$(NUMAQ) bench --queue balanced,locked-heap --workload hold --pairs 1000000 --repeats 3
	$(NUMAQ) latency --rate 2000,100000 --workers 1 --repeats 3
	$(NUMAQ) sssp

## Runs the doctests, and all other tests that take only a few seconds.
test: packages
	$(TEST) --tests -- $(addprefix --skip ,$(SLOW_TESTS))
	$(TEST) --doc --exclude numaq-traced --exclude numaq-c

## Runs the tests that `test` leaves out, and the model checks.
slow-test: packages
	$(TEST) --tests -- $(SLOW_TESTS)
	$(MAKE) loom

loom:
	RUSTFLAGS='--cfg loom' cargo test --release --package numaq --lib --no-default-features --target-dir target/loom loom

## Runs the tree's property tests, and the stress of the channel and the executor, under AddressSanitizer.
asan-test:
	RUSTC_BOOTSTRAP=1 RUSTFLAGS='-Zsanitizer=address --cfg asan' cargo test --package numaq --lib --test stress \
		--no-default-features --target-dir target/asan --target $$(rustc -vV | sed -n 's/^host: //p')

## Runs every example. Each checks its own result.
examples: packages
	cargo build --workspace --features observe --profile test --examples
	set -e; for example in $(basename $(notdir $(wildcard examples/*.rs))); do \
		echo "== $$example"; $${CARGO_TARGET_DIR:-target}/debug/examples/$$example; done

## Checks placement, pinning and where jobs run, on emulated 4-node machines.
guest-test: packages
	scripts/install-packages qemu-system-x86 busybox-static cpio
	scripts/guest-test

## Runs the library's tests, but for the largest, on an emulated arm64 CPU.
arm64-test: packages
	scripts/install-packages gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
	scripts/arm64-test

## Reads counters through a real PMU driver, on an emulated arm64 machine.
pmu-test: packages
	scripts/install-packages gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-system-arm cpio
	scripts/pmu-test

## Builds with the oldest Rust that is claimed, and for macOS and Windows.
toolchain-test: packages
	scripts/toolchain-test

## Runs a billion operations, which takes minutes.
soak: packages
	cargo test --release --test system -- --ignored --nocapture soak

## Holds the model to callgrind's counts and to published measurements, and the replay to the paper's quartiles.
model-test: packages
	scripts/install-packages valgrind
	cargo test --release --package numaq-cli --test scenarios --test reproduce --test commands -- --ignored --skip road_graphs

## Measures every table and plot of the manual, and writes it there. It needs a quiet machine.
figures: packages
	scripts/install-packages python3
	cargo build --release --package numaq-cli
	rm -rf $${CARGO_TARGET_DIR:-target}/figures
	python3 -B scripts/figures

## Installs the headers under PREFIX, and the libraries and the files for pkg-config and CMake in LIBDIR.
install-c:
	LIBDIR="$(LIBDIR)" c/install "$(PREFIX)"

uninstall-c:
	LIBDIR="$(LIBDIR)" c/install --remove "$(PREFIX)"

## Writes numaq.h afresh from the Rust sources.
c-header: $(CBINDGEN)
	$(C_HEADER) --output c/include/numaq.h

## Checks that numaq.h is fresh, and tests an installed copy from C and C++.
c-test: $(CBINDGEN)
	@$(C_HEADER) | diff -u c/include/numaq.h - || { echo 'numaq.h is stale: run `make c-header`' >&2; exit 1; }
	scripts/install-packages build-essential pkg-config cmake
	c/tests/run

## Compares C's throughput with Rust's, and an epoll loop with a blocking receive.
c-bench:
	c/benches/compare

$(CBINDGEN):
	CARGO_PROFILE_DEV_DEBUG=false cargo install --quiet --locked --debug --root $(CBINDGEN_ROOT) cbindgen@$(CBINDGEN_VERSION)

lint: packages
	scripts/install-packages python3
	cargo fmt --all --check
	scripts/check-imports
	cargo clippy --workspace --all-targets --test guest --all-features -- -D warnings
	cargo check --package numaq --no-default-features
	cargo check --package numaq --no-default-features --features perf
	RUSTDOCFLAGS='-D warnings' cargo doc --workspace --all-features --no-deps

packages:
	scripts/install-packages build-essential pkg-config libhwloc-dev libudev-dev
