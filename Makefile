PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: demo app docs test test-slow lint lint-workflow peers axe

demo: .venv/installed
	$(BIN)/cilm demo

app: .venv/installed-app
	$(BIN)/cilm app

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

# The longest statistical tests. CI runs them too.
test-slow: .venv/installed-dev
	$(PYTEST) -m "slow"

# The manual, as a site. Its examples run as it is built, and any warning is an error.
docs: .venv/installed-docs
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir .venv/manual/doctrees --fresh-env docs site
	@echo "Open site/index.html"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The workflow for GitHub Actions. Its checker comes from conda-forge, by micromamba.
lint-workflow: .venv/actionlint
	.venv/actionlint/bin/actionlint

.venv/actionlint: | $(BIN)/pip
	micromamba create --yes --quiet --prefix "$(CURDIR)/$@" --channel conda-forge actionlint

# NumPyro, which benchmarks/ and verification/ compare with.
peers: .venv/installed-dev
	$(BIN)/pip install --quiet -e ".[peers]"

# Deque's axe-core, with which the browser tests check accessibility. They skip that check without it.
axe: .venv/axe/node_modules/axe-core

.venv/axe/node_modules/axe-core: | $(BIN)/pip
	npm install --silent --prefix .venv/axe --no-save --no-audit --ignore-scripts axe-core@4.14

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	$(BIN)/python -m compileall -q src
	touch $@

.venv/installed-app: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[app]"
	$(BIN)/python -m compileall -q src
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[dev]"
	$(BIN)/python -m compileall -q src
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[docs]"
	touch $@ .venv/installed
