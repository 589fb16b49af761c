# Installation and packages.
PREFIX ?= /usr/local
DIST ?= dist

# Some shells leave the tilde of PREFIX=~/.local to the program.
INSTALL_ROOT = $(DESTDIR)$(if $(filter ~ ~/%,$(PREFIX)),$(HOME)$(PREFIX:~%=%),$(PREFIX))

.PHONY: share install uninstall dist

# Man pages, completions and licences, laid out as below PREFIX/share.
share: all
	@GO='$(GO)' packaging/share .tools/share

# sudo often has no go on its PATH, and then `make share` must have come first.
install: $(if $(shell command -v $(GO)),share)
	@packaging/install "$(INSTALL_ROOT)" $(PARTS)

uninstall:
	@packaging/uninstall "$(INSTALL_ROOT)"

dist: share
	@packaging/dist "$(DIST)" $(PARTS)
