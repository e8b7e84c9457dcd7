PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint build toolchain clean

demo: build
	$(BIN)/gtpd demo

test: build .venv/dev
	$(BIN)/pytest -q

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

build: .venv/installed
	@$(BIN)/python setup.py --quiet build_ext --inplace

.venv/installed: pyproject.toml | toolchain
	$(PYTHON) -m venv .venv
	@echo "Installing the dependencies and compiling the engine; this takes a minute or two."
	$(BIN)/pip install --quiet "setuptools>=77" "Cython>=3.1,<4"
	$(BIN)/python setup.py --quiet build_ext --inplace
	$(BIN)/pip install --quiet --no-build-isolation --editable .
	@touch $@

.venv/dev: .venv/installed
	$(BIN)/pip install --quiet --no-build-isolation --editable ".[dev]"
	@touch $@

toolchain:
	@sh tools/toolchain.sh $(PYTHON)

clean:
	rm -rf .venv build dist *.egg-info
	find gtpd -name '*.so' -delete
