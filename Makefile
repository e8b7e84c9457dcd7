PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --use-pep517
INSTALL := GTPD_BUILT_BY_MAKE=1 $(PIP) --no-build-isolation --editable

.PHONY: demo test lint bench fuzz sanitize soak build toolchain clean

demo: build
	$(BIN)/gtpd demo

test: build .venv/dev
	$(BIN)/pytest -q --numprocesses=4 --dist=worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: build .venv/bench
	$(BIN)/python -m tools.bench

# FUZZ_SECONDS is CPU time for each target; FUZZ_TARGETS names some of them.
FUZZ_SECONDS ?= 600
fuzz: build .venv/fuzz
	$(BIN)/python -m tools.fuzz --seconds $(FUZZ_SECONDS) $(FUZZ_TARGETS)

sanitize: .venv/dev
	$(BIN)/python -m tools.fuzz.sanitize

SOAK_SECONDS ?= 1200
SOAK_SEED ?= 1
soak: build
	$(BIN)/python -m tools.soak --seconds $(SOAK_SECONDS) --seed $(SOAK_SEED)

build: .venv/installed
	@$(BIN)/python setup.py --quiet build_ext --inplace

.venv/installed: pyproject.toml | toolchain
	@echo "Installing into .venv and compiling the engine; the first time, this takes a few minutes."
	@$(PYTHON) -m venv .venv
	@$(PIP) "setuptools>=77" "Cython>=3.1,<4"
	@$(INSTALL) .
	@touch $@

.venv/dev: .venv/installed
	@echo "Installing the development tools."
	@$(INSTALL) ".[dev]"
	@touch $@

.venv/bench .venv/fuzz: .venv/dev
	@$(INSTALL) ".[$(@F)]"
	@touch $@

toolchain:
	@sh tools/toolchain.sh $(PYTHON)

clean:
	rm -rf .venv build dist *.egg-info
	find gtpd -name '*.so' -delete
