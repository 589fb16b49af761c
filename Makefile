GO ?= go
GO_BUILD = $(GO) build -trimpath -buildvcs=false

# Everything that `make` puts in bin/. c/rules.mk adds the parts written in C.
PARTS := bin/vrift bin/vriftd

.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
.PHONY: all test bench clean FORCE

-include c/rules.mk

all: $(PARTS)

# The go command knows best what is out of date.
bin/vrift: FORCE
	$(GO_BUILD) -o $@ ./cmd/vrift

bin/vriftd: FORCE
	$(GO_BUILD) -o $@ ./vriftd

test: all
	$(GO) test ./...

# make bench SUITES=cargo,googletest ROUNDS=5
ROUNDS ?= 3
bench: all
	$(GO) run ./bench -suites '$(SUITES)' -rounds $(ROUNDS)

clean:
	rm -rf bin
