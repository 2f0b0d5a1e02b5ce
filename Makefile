PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --constraint constraints.txt
# The two workers fill both cores, so further threads of BLAS and torch would only wait for them.
# With worksteal, a worker that has finished takes over tests from the other.
TESTS := OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: train test published quick bounds examples docs pretrained lint bench

train: .venv/has-train
	$(BIN)/python train.py $(ARGS)

test: .venv/has-dev
	$(TESTS) --ignore tests/usage -m "not published" $(ARGS)

# Measures the scores that the docs give.
published: .venv/has-dev
	$(TESTS) --ignore tests/usage -m published $(ARGS)

quick: .venv/has-dev
	$(TESTS) --ignore tests/usage -m "not slow and not published" $(ARGS)

# The kernels' tests once more, with every index checked.
bounds: .venv/has-dev
	NUMBA_BOUNDSCHECK=1 $(TESTS) tests/paper/step tests/paper/envs tests/paper/scenario/test_patterns.py tests/paper/bound/test_bound.py tests/ofdma/step $(ARGS)

examples: .venv/has-examples
	$(BIN)/pytest --numprocesses 2 tests/usage $(ARGS)

# Any warning fails it, such as that of a link which leads nowhere.
docs: .venv/has-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --conf-dir docs --doctree-dir build/doctrees . build/site
	cp build/site/README.html build/site/index.html

# Trains the agents that ship with the package again.
pretrained: .venv/has-train
	$(BIN)/python benchmarks/pretrain.py $(ARGS)

bench: .venv/has-dev
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/waits.py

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
