# Needs only Python 3.11 or later. Every target sets up what it needs in .venv.
# Keep to what make 3.81 and BSD's tools can do: they are what a Mac has.
BIN := .venv/bin
LOWEST := .venv-lowest

# A Mac's own python3 is too old, so a newer one is looked for under its other names.
PYTHON ?= $(or $(shell for name in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; \
	done),$(error Sellthrough needs Python 3.11 or later. Install it, or name it with PYTHON=path))

.PHONY: demo test quick lowest check site hooks install wheel constraints

demo: install  ## the whole job on a simulated chain
	$(BIN)/sellthrough demo

test: .venv/dev  ## on real Postgres, Prefect and, where installed, Chromium
	$(BIN)/pytest -n 3 --dist loadgroup --no-loadscope-reorder

quick: .venv/dev  ## the tests that need no server or browser, less the slow ones
	$(BIN)/pytest --quick -q -rfE

lowest: $(LOWEST)/installed  ## the tests, or those in TESTS, on the lowest versions in pyproject.toml
	$(LOWEST)/bin/python tests/lowest_versions.py
	$(LOWEST)/bin/pytest $(or $(TESTS),-n 3 --dist loadgroup --no-loadscope-reorder)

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

$(LOWEST)/bin/uv:
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/pip install --quiet --constraint constraints.txt uv

# Only the product's own dependencies are lowered, not the tools that test it.
$(LOWEST)/installed: pyproject.toml | $(LOWEST)/bin/uv
	$(LOWEST)/bin/uv pip compile --python $(LOWEST) --resolution lowest-direct --extra dask \
		--no-header --no-annotate pyproject.toml > $(LOWEST)/versions.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/versions.txt \
		--editable '.[dev]'
	touch $@
