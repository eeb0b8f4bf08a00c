PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest

.PHONY: demo test test-integration test-lowest lint docs tutorials benchmarks

demo: $(VENV)/.core
	$(BIN)/lorp-opt fit examples/concrete.csv --target compressive_strength --progress

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -m 'not integration'

test-integration: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -m integration

# The package's own dependencies are at their lowest versions, and the tests' tools suit them.
test-lowest: $(VENV)/.core
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable '.[dask,postgresql]'
	$(BIN)/uv pip freeze --quiet --python $(LOWEST) --exclude-editable > $(LOWEST)/pins
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/pins --editable '.[test]'
	$(LOWEST)/bin/pytest -n 2 --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/pytest --quiet --doctest-modules lorp_opt plugins/lorp_opt_plugins
	$(BIN)/python docs/run_pages.py
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build

tutorials: $(VENV)/.docs
	$(BIN)/python docs/run_pages.py --write docs/tutorials/*.md

# make benchmarks ONLY=accuracy runs one of them.
ONLY ?= steps comparison jobs noise text accuracy estimators backend sanity dependence robustness classification losses selection scale paper idea startup
benchmarks: $(VENV)/.benchmark
	for name in $(ONLY); do $(BIN)/python -m benchmarks.$$name || exit 1; done

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.%: $(VENV)/.core
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
