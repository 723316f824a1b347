# Each target installs what it needs into $(VENV), once.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)/oldest-ray
KILLS ?= 300
SEED ?= 1
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile
QUICK := @tests/quick.txt

.PHONY: paper test test-quick test-slow test-oldest-ray test-arm coverage soak lint hooks docs bench

paper: $(VENV)/.package  ## the paper's study on all cores: four tables, and Figure 1 in results/paper/report
	$(BIN)/kaczmarz run paper
	@echo "Figure 1: results/paper/report/figure1-convergence-cpu.png"

test: $(VENV)/.with-test
	$(PYTEST) $(TESTS)

test-quick: $(VENV)/.with-test  ## a part of every package's tests, which starts no cluster
	$(PYTEST) $(QUICK)

test-slow: $(VENV)/.with-test  ## the tests that take minutes, which `make test` leaves out
	$(BIN)/pytest -m slow $(TESTS)

test-oldest-ray: $(OLDEST)/.installed  ## all that starts Ray, on the oldest release that is supported
	$(OLDEST)/bin/pytest $(or $(TESTS),tests/runner)

test-arm: $(VENV)/.package  ## the pins of bits on aarch64, under qemu
	tests/release/on_arm.sh $(BIN)/python $(VENV)/arm $(TESTS)

coverage: $(VENV)/.with-test $(VENV)/.with-coverage  ## the lines that no test runs, in build/coverage/html
	$(PYTEST) --cov --cov-report=term --cov-report=html $(TESTS)

soak: $(VENV)/.with-test  ## kills of drivers, workers and nodes: make soak KILLS=30 SEED=2
	PYTHONPATH=tests $(BIN)/python -m soak $(KILLS) $(SEED)

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

hooks: $(VENV)/.with-hooks $(VENV)/.with-lint  ## has git run `make lint` before each commit
	$(BIN)/pre-commit install

docs: $(VENV)/.with-docs  ## the manual, in site/index.html. A dead link is an error
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --conf-dir docs --doctree-dir build/doctrees --fresh-env . site

bench: $(VENV)/.with-bench  ## all benchmarks, or some: make bench ONLY="iterations peers"
	$(BIN)/python benchmarks/run.py $(ONLY)

$(VENV)/.package: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet --editable '.[test]' 'ray[default]==2.52.0'
	@touch $@

$(VENV)/.for-ci: $(VENV)/.package  ## what lint, docs and test need, in one install
	$(BIN)/python -m pip install --quiet --editable '.[lint,docs,test]'
	@touch $@ $(VENV)/.with-lint $(VENV)/.with-docs $(VENV)/.with-test

$(VENV)/.with-%: $(VENV)/.package
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
