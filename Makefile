PYTHON ?= python3
VENV := .venv
INSTALL := $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo serve test quick lint benchmark openapi

demo: $(VENV)/run
	$(VENV)/bin/etda demo

serve: $(VENV)/run
	$(VENV)/bin/etda serve

test: $(VENV)/test
	$(VENV)/bin/pytest -n 4 --dist loadscope -ra

quick: $(VENV)/test
	$(VENV)/bin/pytest -n auto --dist loadscope -q tests/core tests/project

lint: $(VENV)/test
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

benchmark: $(VENV)/benchmark
	$(VENV)/bin/python -m benchmarks

openapi: $(VENV)/run
	$(VENV)/bin/python -c "from etda_service.api.app import schema_text as s; print(end=s())" > openapi/openapi.json

$(VENV)/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "etda needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/run: pyproject.toml constraints.txt | $(VENV)/bin/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/test: pyproject.toml constraints.txt | $(VENV)/bin/python
	$(INSTALL) -e ".[test]"
	@touch $@ $(VENV)/run

$(VENV)/benchmark: $(VENV)/test
	$(INSTALL) -e ".[benchmark]"
	@touch $@
