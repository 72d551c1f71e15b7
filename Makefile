PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test test-pages test-studies test-deployed lint lint-scripts

run: $(VENV)/.runtime
	$(BIN)/pcdoa serve $(ARGS)

test: $(VENV)/.development
	$(BIN)/python -m compileall -q pcdoa  # for the many processes that the tests start
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not deployed and not pages and not long" $(ARGS)

test-pages: $(VENV)/.development
	$(BIN)/python -m pytest -n 2 --dist worksteal -m pages $(ARGS)

test-studies: $(VENV)/.development
	$(BIN)/python -m pytest -n 2 --dist worksteal benchmarks $(ARGS)
	$(BIN)/python -m pytest -n 2 --dist worksteal -m long $(ARGS)

test-deployed: $(VENV)/.development
	$(BIN)/python -m pytest -n 2 --dist worksteal -m deployed $(ARGS)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	if [ -x $(BIN)/hadolint ]; then $(BIN)/hadolint Dockerfile; fi

lint-scripts:
	npx --yes --package typescript@5.9.3 tsc --project .ci/jsconfig.json

$(VENV)/.runtime: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("pcdoa needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -r requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps -e .
	touch $@

$(VENV)/.development: $(VENV)/.runtime requirements-dev.txt
	$(BIN)/python -m pip install --quiet -r requirements-dev.txt
	touch $@
