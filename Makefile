PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# Without npm, the tests against node-opcua skip.
NODE_PEERS := $(if $(shell command -v npm),tests/node/node_modules/.package-lock.json)

.PHONY: demo test lint peers clean

demo: .venv/.product
	$(BIN)/weirwatch demo

test: .venv/.dev $(NODE_PEERS)
	$(BIN)/python -m pytest -n 2 --dist worksteal $(PYTEST_ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

peers: .venv/.dev
	$(INSTALL) -e '.[peers]'
	$(BIN)/python -m benchmarks.speed

clean:
	rm -rf .venv build dist *.egg-info tests/node/node_modules

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Weirwatch needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

# The SWMM plant has no wheel for some platforms; its tests skip there.
.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	-$(INSTALL) -e '.[swmm]'
	@touch $@ .venv/.product

tests/node/node_modules/.package-lock.json: tests/node/package-lock.json
	-npm ci --prefix tests/node --ignore-scripts --no-audit --no-fund --loglevel=error
