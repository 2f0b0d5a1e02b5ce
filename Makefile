PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --constraint constraints.txt

.PHONY: train test examples lint bench

train: .venv/has-train
	$(BIN)/python train.py $(ARGS)

test: .venv/has-dev
	$(BIN)/pytest --numprocesses 2 --ignore tests/usage $(ARGS)

examples: .venv/has-dev
	$(BIN)/pytest --numprocesses 2 tests/usage $(ARGS)

bench: .venv/has-dev
	$(BIN)/python benchmarks/speed.py

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable ".[$*]"
	touch $@
