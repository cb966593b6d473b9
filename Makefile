PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

LOWEST ?= .venv-lowest

# Two workers, each with one thread for linear algebra: more would only compete.
ONE_THREAD = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
WORKERS = -n 2 --dist worksteal

.PHONY: demo test test-quick test-long test-lowest lint

demo: $(VENV)/installed
	$(BIN)/bayesttl run paper -o out/demo --overwrite

test: $(VENV)/installed-dev
	$(ONE_THREAD) $(BIN)/pytest -q $(WORKERS) -m "not long"

# The costly cases that `test` leaves out. tests/conftest.py lists them.
test-long: $(VENV)/installed-dev
	$(ONE_THREAD) $(BIN)/pytest -q $(WORKERS) -m long

# For daily work. tests/conftest.py says which tests are slow.
test-quick: $(VENV)/installed-dev
	$(ONE_THREAD) $(BIN)/pytest -q $(WORKERS) -m "not slow"

# Every direct dependency at the lowest version that pyproject.toml allows.
test-lowest: $(LOWEST)/installed
	$(ONE_THREAD) $(LOWEST)/bin/python -m pytest -q $(or $(TESTS),$(WORKERS))

$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install -q uv
	$(LOWEST)/bin/uv pip install -q --python $(LOWEST)/bin/python --resolution lowest-direct \
		--all-extras -r pyproject.toml -e .
	touch $@

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ $(VENV)/installed
