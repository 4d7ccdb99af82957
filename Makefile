PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
WEED ?= $(VENV)/seaweedfs/bin/weed

.PHONY: demo test test-s3 lint docs reference bench calibrate

demo: $(VENV)/.has-maps
	$(BIN)/femgpd demo demo

test: $(VENV)/.has-dev
	$(BIN)/pytest -n 2 --dist loadfile

# The S3 tests again, on a real server with credentials and permissions.
test-s3: $(VENV)/.has-dev $(WEED)
	FEMGPD_SEAWEEDFS=$(abspath $(WEED)) $(BIN)/pytest -m s3

docs: $(VENV)/.has-dev
	$(BIN)/mkdocs build --strict

# The tables of docs/job.md, from the docstrings in femgpd_dask/job/.
reference: $(VENV)/.has-dev
	$(BIN)/python -m tools.job_reference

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

$(VENV)/seaweedfs/bin/weed: | $(BIN)/python
	micromamba create --yes --quiet --prefix $(abspath $(VENV))/seaweedfs -c conda-forge seaweedfs

# Installs the package with one extra, at the tested versions.
$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@
