PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint install install-dev

demo: install
	$(BIN)/python -m experiments.run --config=configs/clinical.py:quick --workdir=runs/demo

test: install-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow"

test-slow: install-dev
	$(BIN)/python -m pytest -m slow

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/installed
install-dev: .venv/installed-dev

.venv/installed: requirements.txt setup.py
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.txt -e .
	touch $@

.venv/installed-dev: requirements-dev.txt .venv/installed
	$(BIN)/python -m pip install --quiet -r requirements-dev.txt
	touch $@
