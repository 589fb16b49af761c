# The C library and the npm package.

.PHONY: bindings lint-npm test-npm

bindings: bin/libvrift-workspace.so bindings/npm/node_modules
	cd bindings/npm && npm run --silent build

# cgo writes a header of its own; the one to use is bindings/c/vrift_workspace.h.
bin/libvrift-workspace.so: FORCE
	$(GO_BUILD) -buildmode=c-shared -o $@ ./bindings/c
	@rm -f bin/libvrift-workspace.h

bindings/npm/node_modules: bindings/npm/package-lock.json
	@.ci/setup test
	cd bindings/npm && npm ci --no-audit --no-fund --ignore-scripts
	@touch $@

lint: lint-npm
lint-npm: bindings/npm/node_modules
	cd bindings/npm && npm run --silent lint

test: test-npm
test-npm: bindings/npm/node_modules
	@.ci/setup build
	@$(MAKE) --no-print-directory all
	cd bindings/npm && npm test
