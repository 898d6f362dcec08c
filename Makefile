PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
BIN := $(VENV)/bin
# Two workers, each on one thread: the tests' matrices are too small to gain from more.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2
# Where Python writes no bytecode, each of the tests' many processes would compile the package again.
COMPILE := $(BIN)/python -m compileall -q bayes_aetc

.PHONY: demo test test-slow test-lowest lint notebooks docs

demo: $(VENV)/.installed
	$(BIN)/bayes-aetc demo

test: $(VENV)/.installed-dev
	$(COMPILE)
	$(PYTEST) -m "not slow" --dist loadfile

test-slow: $(VENV)/.installed-dev
	$(COMPILE)
	$(PYTEST) -m slow

# Old releases call what their own, newer dependencies deprecate, which is no fault of ours.
test-lowest:
	pins=$$($(PYTHON) .ci/lowest.py) && PYTEST_ADDOPTS="-W ignore::DeprecationWarning" \
		$(MAKE) test VENV=$(LOWEST) PINS="$$pins"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

notebooks: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute --timeout=900 notebooks/*.ipynb

docs: $(VENV)/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]' $(PINS)
	touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@ $(VENV)/.installed
