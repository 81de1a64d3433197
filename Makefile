PYTHON ?= python3
BIN := .venv/bin
JS := tests/javascript

PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 4 --dist worksteal

.PHONY: demo poster test test-all lint lint-python lint-js

demo: .venv/installed
	$(BIN)/ndnapp demo

poster: .venv/installed-plots
	rm -rf results/poster
	$(BIN)/ndnapp testbed experiment testbed/experiments/poster.toml --out results/poster \
		--forwarder $(if $(shell command -v nfd),nfd,virtual)

test:
	$(MAKE) --jobs 2 --no-print-directory lint
	$(BIN)/python -m compileall -q ndnapp
	$(PYTEST) -m 'not slow and not long'

test-all: test
	$(PYTEST) -m 'slow and not long'

lint: lint-python lint-js

lint-python: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

ifeq ($(shell command -v npm),)
lint-js:
	@echo "*** THE JAVASCRIPT WAS NOT CHECKED: it needs npm. Install that, and run make again. ***" >&2
else
lint-js: $(JS)/node_modules
	$(JS)/node_modules/.bin/eslint --config $(JS)/eslint.config.js ndnapp/web/pages ndnapp/testbed testbed $(JS) tests/web
	$(JS)/node_modules/.bin/tsc --project $(JS)
endif

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	$(BIN)/python -m compileall -q ndnapp
	touch $@

.venv/installed-plots: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[plots]'
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@

# Also NDNts, to test our sync against, and axe-core for the pages. Without npm those tests skip, and say so.
$(JS)/node_modules: $(JS)/package.json
	cd $(JS) && npm install --silent --no-package-lock --ignore-scripts
	touch $@
