PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
UV := .uv/bin/uv

.PHONY: all env test test-installs test-htcondor lint benchmark pins

all: env
	$(BIN)/tmr run

env: $(VENV)/installed

test: env
	$(BIN)/pytest -n auto --dist loadgroup $(ARGS)

test-installs: env
	$(BIN)/python .ci/installs/check.py $(ARGS)

test-htcondor: env
	bash .ci/htcondor $(BIN)/python $(ARGS)

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

benchmark: env
	$(BIN)/python -m benchmarks.kernels

pins: $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--upgrade --group dev --output-file requirements.txt pyproject.toml

$(UV):
	$(PYTHON) -m venv --clear .uv
	.uv/bin/python -m pip install --quiet --disable-pip-version-check uv==0.13.15

# The mark is written last, so an interrupted install starts again.
$(VENV)/installed: pyproject.toml requirements.txt | $(UV)
	$(UV) venv --quiet --allow-existing --python $(PYTHON) $(VENV)
	$(UV) pip install --quiet --compile-bytecode --python $(BIN)/python -r requirements.txt -e .
	touch $@
