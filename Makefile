PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# Without npm, the tests against node-opcua skip.
NODE_PEERS := $(if $(shell command -v npm),tests/node/node_modules/.package-lock.json)
OLDEST_TESTS := tests/cli tests/commissioning/history tests/commissioning/test_order_file.py tests/compatibility \
	tests/core/control/test_program.py tests/core/test_controller.py \
	tests/core/paper/window/test_limits.py tests/feeds/test_notifier.py tests/feeds/web/test_api.py \
	tests/feeds/web/test_guard.py tests/link/test_security.py tests/plant_emulator/swmm tests/site \
	tests/simulation/demo/test_view.py tests/simulation/test_simulation.py

.PHONY: demo test test-long test-oldest lint scoreboard peers clean

demo: .venv/.product
	$(BIN)/weirwatch demo

test: .venv/.dev $(NODE_PEERS)
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not long" $(PYTEST_ARGS)

# Whole commissionings, and the like.
test-long: .venv/.dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m long $(PYTEST_ARGS)

# Every use of every dependency, at its lowest declared version. Their own deprecations are not our concern.
test-oldest: .venv-oldest/.installed
	.venv-oldest/bin/python -m pytest -n 2 --dist worksteal -m "not long" -W ignore::DeprecationWarning $(OLDEST_TESTS) $(PYTEST_ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

scoreboard: .venv/.dev
	$(BIN)/python -m benchmarks.scoreboard $(SCOREBOARD_ARGS)

peers: .venv/.dev
	$(INSTALL) -e '.[peers]'
	$(BIN)/python -m benchmarks.speed

clean:
	rm -rf .venv .venv-oldest build dist *.egg-info tests/node/node_modules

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

.venv-oldest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) .ci/oldest.py > .venv-oldest/constraints.txt
	.venv-oldest/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		-c .venv-oldest/constraints.txt -e '.[swmm,test]'
	@touch $@

tests/node/node_modules/.package-lock.json: tests/node/package-lock.json
	-npm ci --prefix tests/node --ignore-scripts --no-audit --no-fund --loglevel=error
