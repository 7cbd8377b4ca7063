# Needs only Python 3.11 or later. Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick check site hooks install wheel constraints

demo: install  ## the whole job on a simulated chain
	$(BIN)/sellthrough demo

test: .venv/dev  ## on real Postgres, Prefect and, where installed, Chromium
	$(BIN)/pytest -n 3 --dist loadgroup --no-loadscope-reorder

quick: .venv/dev  ## the tests that need no server or browser, less the slow ones
	$(BIN)/pytest --quick -q -rfE

check: .venv/dev  ## style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

site: .venv/dev  ## the manual, in site/; a broken link or anchor fails it
	$(BIN)/mkdocs build --strict

hooks: .venv/dev  ## run the checks before each commit
	$(BIN)/pre-commit install

install: .venv/product

wheel: .venv/dev
	$(BIN)/python -m build --wheel --no-isolation

constraints: .venv/dev  ## pin what is installed
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/dev .venv/benchmarks: .venv/%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@ .venv/product
