# Every target makes and fills .venv when it has to.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench paper validate

demo: .venv/.demo
	$(BIN)/cbengine demo

test: lint
	$(BIN)/pytest -n 2 $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# A forced OpenBLAS kernel would slow NumPy, and with it every ratio.
bench: .venv/.dev
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m bench $(ARGS)

paper: .venv/.dev
	$(BIN)/python -m bench.paper $(ARGS)

validate: .venv/.dev
	$(BIN)/python -m bench.validate $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[demo]'
	touch $@

.venv/.dev: pyproject.toml requirements-dev.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -r requirements-dev.txt
	touch $@ .venv/.demo
