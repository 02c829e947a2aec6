PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-newest lint bench wheel-check

demo: $(VENV)/installed
	$(BIN)/jaxheston-calibrate --demo

test: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-slow: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m slow

# The newest JAX needs a newer Python than our oldest: make test-newest PYTHON=python3.13
CORE := $(addprefix tests/test_jaxheston/,jax chain/test_calls.py pde/test_range.py) \
	$(addprefix tests/test_calibration/,carry test_european.py)
test-newest:
	$(PYTHON) -m venv .venv-newest
	.venv-newest/bin/pip install --quiet --upgrade --editable '.[dev]' jax jaxlib
	.venv-newest/bin/pytest --numprocesses 2 --dist loadfile $(CORE)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.speed

# Runs the demo from a wheel, in a new environment outside the checkout.
wheel-check: $(VENV)/installed-dev
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && \
	$(BIN)/python -m build --wheel --outdir "$$folder" . && \
	$(BIN)/python -m venv "$$folder/venv" && cd "$$folder" && \
	venv/bin/pip install --quiet *.whl && \
	XDG_CACHE_HOME="$$folder" venv/bin/jaxheston-calibrate --demo

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/installed
