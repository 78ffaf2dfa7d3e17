# Every target sets up its own environment in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint docs vignettes test-oldest benchmark clean

demo: $(VENV)/.base
	$(BIN)/altmodels

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy altmodels

docs: $(VENV)/.docs
	$(BIN)/sphinx-build -q -W --keep-going -b html docs docs/_build/html

# Runs the notebooks; with RERUN=--inplace it stores their new outputs.
vignettes: $(VENV)/.docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute $(RERUN) vignettes/*.ipynb

# The tests, with each dependency pinned to its floor in setup.cfg. Needs Python 3.10 or 3.11.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed -n '/^install_requires/,/^$$/s/^ *\(.*\)>=/\1==/p' setup.cfg > .venv-oldest/floors.txt
	.venv-oldest/bin/python -m pip install --quiet -r .venv-oldest/floors.txt "pyarrow<18" -e ".[test]"
	OPENBLAS_NUM_THREADS=1 .venv-oldest/bin/python -m pytest -q -n auto

# The peers get an environment of their own: none of them is a dependency.
benchmark: .venv-peers/.peers
	.venv-peers/bin/python benchmarks/speed.py
	for model in modes batches shapes degradation; do \
		OPENBLAS_NUM_THREADS=1 .venv-peers/bin/python benchmarks/$$model.py speed || exit 1; done

.venv-peers/.peers: setup.cfg
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet -e . lifelines surpyval reliability emcee pytest
	Rscript -e 'library(survival); library(nlme)' 2>/dev/null \
		|| (apt-get update -qq && apt-get install -y -qq r-cran-survival r-cran-nlme) \
		|| echo "Without R's packages survival and nlme, their rows are left out."
	touch $@

$(VENV)/.base: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(PIP) -e .
	touch $@

$(VENV)/.test: $(VENV)/.base
	$(PIP) -e ".[test,dask]"
	touch $@

$(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: $(VENV)/.base
	$(PIP) -e ".[$*]"
	touch $@

clean:
	rm -rf .venv .venv-oldest .venv-peers build dist docs/_build *.egg-info
