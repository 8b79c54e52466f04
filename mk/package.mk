# make deb                       builds build/postgresql-15-delta_*.deb; installs what is missing
# make next-version VERSION=1.1  after a release: keeps its script, and starts an upgrade from it

# A zip of Python files that runs as one program.
build/delta-report: $(wildcard contrib-scripts/report/*.py contrib-scripts/report/*.css)
	@rm -rf $@.app && mkdir -p $@.app/report && cp $^ $@.app/report
	$(PYTHON) -m zipapp $@.app --main report.__main__:main --python $(PYTHON) --output $@

.PHONY: uninstall-programs deb next-version

# PGXS would look for the programs under their folders' names.
uninstall: uninstall-programs
uninstall-programs:
	$(if $(bindir),rm -f $(addprefix '$(DESTDIR)$(bindir)'/,$(notdir $(SCRIPTS) $(SCRIPTS_built))))

# Unlike dpkg-buildpackage, this keeps what is compiled, and writes nothing outside the checkout.
deb:
	@$(NEED) build deb
	+@$(BUILD) all
	dh_clean
	MAKEFLAGS= DEB_RULES_REQUIRES_ROOT=no debian/rules binary DEB_DESTDIR=build
	dh_clean

next-version: $(INSTALL_SQL)
	@sh contrib-scripts/next-version.sh '$(EXTENSION_VERSION)' '$(VERSION)'
