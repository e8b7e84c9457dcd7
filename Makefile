PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench fuzz sanitize soak build toolchain clean

demo: build
	$(BIN)/gtpd demo

test: build .venv/dev
	$(BIN)/pytest -q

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
	$(PYTHON) -m venv .venv
	@echo "Installing the dependencies and compiling the engine; this takes a minute or two."
	$(BIN)/pip install --quiet "setuptools>=77" "Cython>=3.1,<4"
	$(BIN)/python setup.py --quiet build_ext --inplace
	$(BIN)/pip install --quiet --no-build-isolation --editable .
	@touch $@

.venv/dev: .venv/installed
	$(BIN)/pip install --quiet --no-build-isolation --editable ".[dev]"
	@touch $@

.venv/bench .venv/fuzz: .venv/dev
	$(BIN)/pip install --quiet --no-build-isolation --editable ".[$(@F)]"
	@touch $@

toolchain:
	@sh tools/toolchain.sh $(PYTHON)

clean:
	rm -rf .venv build dist *.egg-info
	find gtpd -name '*.so' -delete
