PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench calibrate

demo: $(VENV)/.has-maps
	$(BIN)/femgpd demo demo

test: $(VENV)/.has-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

calibrate: $(VENV)/.has-maps
	$(BIN)/python -m benchmarks.calibration
	$(BIN)/python -m benchmarks.quality

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Installs the package with one extra, at the tested versions.
$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@
