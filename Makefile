PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := pytest --numprocesses 2 --dist worksteal

.PHONY: demo test test-slow test-newest test-oldest lint docs bench gpu-kernels wheel-check

demo: $(VENV)/installed
	$(BIN)/jaxheston-calibrate --demo

# For every test in one run, which traces each program only once: make test MARKS=
MARKS ?= not slow
test: $(VENV)/installed-dev
	$(BIN)/$(PYTEST) -m '$(MARKS)' $(ARGS)

test-slow: $(VENV)/installed-dev
	$(BIN)/$(PYTEST) -m slow

# The newest JAX needs a newer Python than our oldest: make test-newest PYTHON=python3.13
CORE := $(addprefix tests/test_jaxheston/,jax chain/test_calls.py) \
	tests/test_calibration/api/test_european.py
test-newest:
	$(PYTHON) -m venv .venv-newest
	.venv-newest/bin/pip install --quiet --upgrade --editable '.[test]' jax jaxlib
	.venv-newest/bin/$(PYTEST) $(CORE)

# Every test, on the floors in pyproject.toml. They need Python 3.11 or 3.12.
# With a newer click, the oldest typer loses the help of an argument.
FLOORS = $(shell sed -nE 's/.*"([a-z]+)(\[.*\])?>=([0-9.]+)".*/\1==\3/p' pyproject.toml)
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install --quiet --editable '.[test]' $(FLOORS) 'click<8.4'
	.venv-oldest/bin/$(PYTEST) -m 'slow or not slow'

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build --strict

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.speed

# Compiles for an H100. It needs CUDA's compiler, but no GPU and no driver. For CUDA 12, add CUDA=12.
# JAX follows the plugin's version, since a plugin may be released later.
CUDA ?= 13
gpu-kernels:
	$(PYTHON) -m venv .venv-cuda
	.venv-cuda/bin/pip install --quiet --editable . jax-cuda$(CUDA)-plugin \
		$(if $(filter 12,$(CUDA)),nvidia-cuda-nvcc-cu12,'nvidia-cuda-nvcc==$(CUDA).*')
	version=$$(.venv-cuda/bin/pip show jax-cuda$(CUDA)-plugin | sed -n 's/^Version: //p') && \
	.venv-cuda/bin/pip install --quiet "jax==$$version" "jaxlib==$$version"
	JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 TF_CPP_MIN_LOG_LEVEL=2 \
	.venv-cuda/bin/python -m benchmarks.gpu_kernels

# Runs the demo from a wheel, then installs from git, in a new environment outside the checkout.
wheel-check: $(VENV)/installed-dev
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && \
	$(BIN)/python -m build --wheel --outdir "$$folder" . && \
	$(PYTHON) -m venv "$$folder/venv" && cd "$$folder" && export JAXHESTON_CACHE="$$folder/kept" && \
	venv/bin/pip install --quiet *.whl && venv/bin/jaxheston-calibrate --demo && \
	venv/bin/pip install --quiet --force-reinstall --no-deps "git+file://$(CURDIR)" && \
	venv/bin/jaxheston-calibrate --demo --json >/dev/null

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[docs]'
	@touch $@ $(VENV)/installed

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/installed
