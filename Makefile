PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/installed
	$(BIN)/ndnapp demo

test: lint tests/javascript/node_modules
	$(BIN)/python -m compileall -q ndnapp
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	$(BIN)/python -m compileall -q ndnapp
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@

# NDNts, to test our sync against, and axe-core for the pages. Without npm those tests skip, and say so.
tests/javascript/node_modules: tests/javascript/package.json
	if command -v npm >/dev/null; then cd tests/javascript && npm install --silent --no-package-lock --ignore-scripts && touch node_modules; fi
