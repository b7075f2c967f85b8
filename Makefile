PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: repro test venv deps lock results

repro: venv  ## Run the pipeline; PROFILE=smoke|demo|open|paper switches profile first.
	$(if $(PROFILE),pulsetrace profile "$(PROFILE)")
	dvc repro

test: venv  ## Lint, type check and test. Not in a study made by `pulsetrace init`, which has no tests.
	ruff check .
	ruff format --check .
	mypy
	pytest -n 2 --dist loadgroup

venv: .venv/.installed  ## Create .venv from the pinned requirements.

.venv/.installed: requirements.lock pyproject.toml
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	@echo "Installing the pinned requirements into .venv; this takes a few minutes, once."
	.venv/bin/python -m pip install --quiet -r requirements.lock
	.venv/bin/python -m pip install --quiet --no-deps --no-build-isolation -e .
	touch $@

deps: venv  ## Rewrite each stage's source files in dvc.yaml from its imports.
	python scripts/sync_deps.py

lock:  ## Pin the newest versions that pyproject.toml allows.
	$(PYTHON) -m venv --clear .pulsetrace/lock
	.pulsetrace/lock/bin/python -m pip install --quiet ".[synapse,dask,umap,onnx,dev]"
	.pulsetrace/lock/bin/python -m pip freeze --exclude pulsetrace | grep -v -E '^(nvidia-|cuda-|triton=)' | sed 's/+cpu$$//' > requirements.lock
	rm -r .pulsetrace/lock

results: venv  ## Copy the tables of an `open` run into docs/results.md.
	python scripts/write_results.py
