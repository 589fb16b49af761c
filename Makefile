GO ?= go
GO_BUILD = $(GO) build -buildvcs=false

# For every go command, so that the build, the linters and the tests compile each package once.
export GOFLAGS += -trimpath

# It also runs gofmt, and checks which packages may import which.
GOLANGCI_LINT ?= .tools/golangci-lint-v2.15.0
C_FILES = $(shell find . \( -name '.?*' -o -name node_modules \) -prune -o -name '*.[ch]' -print)
TIDY_FLAGS := -std=gnu11 -D_GNU_SOURCE -Ic

# Everything that `make` puts in bin/. c/rules.mk adds the parts written in C.
PARTS := bin/vrift bin/vriftd bin/vrift-remote

.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
.PHONY: all test test-race test-long test-arm64 demo bench lint lint-go lint-c clean FORCE

-include c/rules.mk
include bindings/rules.mk
include packaging/rules.mk

all: $(PARTS)

# The go command knows best what is out of date.
bin/vrift: FORCE
	$(GO_BUILD) -o $@ ./cmd/vrift

bin/vriftd: FORCE
	$(GO_BUILD) -o $@ ./vriftd

bin/vrift-remote: FORCE
	$(GO_BUILD) -o $@ ./cmd/vrift-remote

# These targets install the tools they lack before they build.
test:
	@.ci/setup build demo test
	@$(MAKE) --no-print-directory all
	@$(MAKE) --no-print-directory test-race
	$(GO) test -timeout 20m ./tests/...

# The packages' own tests. Those in tests/ drive bin/, which the race detector does not see into.
test-race:
	$(GO) test -race -timeout 10m $$($(GO) list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./... | grep -v /vrift/tests)

# make test-long SCALE=10 SEED=123
test-long:
	@.ci/setup build demo test
	@$(MAKE) --no-print-directory all
	@GO='$(GO)' SCALE='$(SCALE)' SEED='$(SEED)' tests/long

# The packages' tests for arm64, under qemu-user. That has neither seccomp nor ptrace, so no run is among them.
ARM64_PACKAGES = ./cas ./catalog ./manifest ./internal/...
test-arm64:
	@.ci/setup build test arm64
	CC=aarch64-linux-gnu-gcc CGO_ENABLED=1 GOARCH=arm64 QEMU_LD_PREFIX=/usr/aarch64-linux-gnu $(GO) test -exec qemu-aarch64 $(ARM64_PACKAGES)

demo:
	@.ci/setup build demo
	@$(MAKE) --no-print-directory all
	@demo/run

# make bench SUITES=day PROJECTS=ripgrep ROUNDS=5 CHART=docs/performance.svg
# make bench SUITES=day PROJECTS=ripgrep WITH=vrift ROUNDS=1
ROUNDS ?= 3
bench:
	@.ci/setup build demo test bench
	@$(MAKE) --no-print-directory all
	$(GO) run ./bench -suites '$(SUITES)' -rounds $(ROUNDS) -chart '$(CHART)' -projects '$(PROJECTS)' -with '$(WITH)'

lint: lint-go lint-c

lint-go:
	@.ci/setup build
	$(GO) vet ./...
	@! $(GO) list -deps ./vriftd | grep -E 'sqlite|cobra' || { echo 'vriftd must start fast, and link none of these'; exit 1; }
	@! $(GO) list -deps ./vriftd ./cmd/vrift | grep -E 'net/http|minio|klauspost/compress' || { echo 'only vrift-remote may link these'; exit 1; }
	@$(MAKE) --no-print-directory $(GOLANGCI_LINT)
	$(GOLANGCI_LINT) run ./...

lint-c:
	@.ci/setup build lint
	clang-format --dry-run --Werror $(C_FILES) </dev/null
	printf '%s\n' $(filter %.c,$(C_FILES)) | xargs -r -P "$$(nproc)" -I{} clang-tidy --quiet {} -- $(TIDY_FLAGS)

.tools/golangci-lint-%:
	GOBIN='$(CURDIR)/.tools' $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$*
	mv .tools/golangci-lint $@

clean:
	rm -rf bin dist
