PYTHON ?= python3
BIN := .venv/bin
EXTRAS := cluster,hepmc,lhe,plot,xarray
STAMP := .venv/installed-$(firstword $(shell echo $(CURDIR) | cksum))

.PHONY: demo test quick lowest lint docs run-docs bench install

demo: install
	$(BIN)/loopdag eval examples/hexagon.toml

test: install
	$(BIN)/python -m pytest -n 2 --dist worksteal

quick: install
	$(BIN)/python -m pytest -n 2 -m "not slow"

# The tests on the lowest versions that pyproject.toml allows. TESTS= picks some of them.
lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) .ci/lowest_versions.py > build/lowest/versions.txt
	build/lowest/bin/python -m pip install --quiet --constraint build/lowest/versions.txt -e '.[$(EXTRAS),test]'
	build/lowest/bin/python -m pytest -n 2 --dist worksteal $(TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy -p loopdag

# The manual, as a site that works offline: open build/docs/index.html.
docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/doctrees docs build/docs

run-docs: install
	$(BIN)/python .ci/run_docs.py

# make bench COLLIER=<folder of an installed COLLIER>
bench: install
	$(if $(COLLIER),$(BIN)/python benchmarks/processes.py --collier $(COLLIER))
	$(BIN)/python benchmarks/amplitudes.py $(if $(COLLIER),--collier $(COLLIER))
	$(BIN)/python benchmarks/speed.py $(if $(COLLIER),--collier $(COLLIER))
	$(if $(COLLIER),$(BIN)/python benchmarks/regions.py --collier $(COLLIER))
	$(BIN)/python benchmarks/breakdown.py --only hexagon
	$(BIN)/python benchmarks/limits.py

install: $(STAMP)

$(STAMP): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	rm -f .venv/installed-*
	$(BIN)/python -m pip install --quiet -e '.[$(EXTRAS),dev]'
	touch $@
