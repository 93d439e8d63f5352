# Each target sets up .venv first, and rebuilds the kernels when one has changed.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# CuPy where there is an NVIDIA driver. Its CUDA version must be that of the pinned torch.
EXTRAS ?= dev$(shell nvidia-smi -L >/dev/null 2>&1 && echo ,cuda13)
# Without build isolation, a changed kernel recompiles alone. setuptools then builds Hydra's parser, which has no wheel.
BUILD_TOOLS := scikit-build-core nanobind cmake ninja 'setuptools>=70.1'
KERNELS := CMakeLists.txt $(wildcard cuda_filters/kernels/* cuda_filters/binding/*)

PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile
QUICK_TESTS := tests/settings tests/geo tests/legends tests/series

.PHONY: install demo test test-quick test-slow test-all lint docs bench api gpu-kit

install: .venv/kernels

demo: install
	$(BIN)/lulcnet demo out=demo

test: install
	$(PYTEST) -m "not slow" $(ARGS)

test-quick: install
	$(PYTEST) -m "not slow" $(QUICK_TESTS) $(ARGS)

test-slow: install
	$(PYTEST) -m slow $(ARGS)

test-all: install
	$(PYTEST) $(ARGS)

docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks $(ARGS)

gpu-kit: install
	$(BIN)/python -m gpu_check.kit

api: install
	$(BIN)/python tools/generate_api.py
	$(BIN)/python tools/generate_reference.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lulcnet needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/packages: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing lulcnet into .venv; the first time takes a few minutes."
	$(PIP) $(BUILD_TOOLS)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(PIP) --no-build-isolation --editable '.[$(EXTRAS)]'
	@touch $@ .venv/kernels

.venv/kernels: .venv/packages $(KERNELS)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(PIP) --no-build-isolation --no-deps --editable .
	@touch $@
