PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: repro test venv deps lock results

repro: venv  ## Run the pipeline; PROFILE=smoke|demo|open|paper switches profile first.
	$(if $(PROFILE),pulsetrace profile "$(PROFILE)")
	dvc repro

test: venv  ## Lint, type check and test.
	ruff check .
	ruff format --check .
	mypy
	pytest -n 2 --dist loadgroup

venv: .venv/.installed  ## Create .venv from the pinned requirements.

.venv/.installed: requirements.lock pyproject.toml
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --no-deps -r requirements.lock
	.venv/bin/python -m pip install --quiet --no-deps --no-build-isolation -e .
	touch $@

deps: venv  ## Rewrite each stage's source files in dvc.yaml from its imports.
	python scripts/sync_deps.py

results: venv  ## Copy the tables of an `open` run into docs/results.md.
	python scripts/write_results.py
