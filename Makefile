PYTHON ?= python3
WORKERS ?= 5
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-quick test-slow kernels install lint bench chaos kafka-up kafka-down

# The tests start many processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

# In another folder, since a `.env` from `driftband init` would send the demo to a real cluster.
demo: .venv/.product
	cd .venv && bin/driftband demo --report ../driftband-demo.html

# More workers than cores, since the tests on Kafka mostly wait.
test: kernels
	$(BIN)/pytest -m "not slow" --numprocesses $(WORKERS)

test-quick: kernels
	$(BIN)/pytest -m "not kafka and not slow and not heavy" --numprocesses auto --maxprocesses $(WORKERS)

kernels: .venv/.tools
	$(BIN)/python -m tests.support.kernels

test-slow: .venv/.tools
	$(BIN)/pytest -m slow

install: .venv/.tools
	@echo 'Installed. To use the driftband command, run: . .venv/bin/activate'

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.tools
	$(BIN)/python -m benchmarks

chaos: .venv/.tools
	$(BIN)/python -m tests.chaos

kafka-up:
	$(PYTHON) -m deploy.kafka up

kafka-down:
	$(PYTHON) -m deploy.kafka down

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Driftband needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	@touch $@

.venv/.tools: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[dev]'
	@touch $@ .venv/.product
