# Written for GNU Make 3.81, which macOS has. Apple's build looks for a command on the PATH that it was started with,
# whatever the Makefile exports, so every recipe names its program in full.
PYTHON ?= python3
VENV_PYTHON := .venv/bin/python
# For a command that starts others by name, as DVC starts `python`.
IN_VENV := PATH="$$PWD/.venv/bin:$$PATH" $(VENV_PYTHON)

# What requirements.lock has wheels for. Check these and the messages of check-python after `make lock`.
HAS_WHEELS := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 14))
INTEL_MAC := import platform, sys; sys.exit((platform.system(), platform.machine()) != ("Darwin", "x86_64"))
OLD_MAC := import platform, sys; sys.exit(not 0 < int(platform.mac_ver()[0].split(".")[0] or 0) < 14)
# A .venv is made anew if its Python has no wheels, or is gone, as after an upgrade of the system's.
NEW_VENV := $(shell $(VENV_PYTHON) -c '$(HAS_WHEELS)' >/dev/null 2>&1 || echo new-venv)
COMMA := ,
ONLY_FLAGS := $(if $(ONLY), $(foreach model,$(subst $(COMMA), ,$(ONLY)),--only "$(model)"))

.PHONY: repro test lint pytest docs reference venv deps lock results check-python new-venv

repro: venv  ## Run the pipeline; PROFILE=smoke|demo|open|paper switches profile first, and ONLY="a b" keeps those models.
	$(if $(PROFILE)$(ONLY),$(VENV_PYTHON) -m pulsetrace profile$(if $(PROFILE), "$(PROFILE)")$(ONLY_FLAGS))
	$(IN_VENV) -m dvc repro

test: lint docs pytest  ## Lint, type check, build the manual and test. Not in a study made by `pulsetrace init`, which has no tests.

lint: venv
	$(VENV_PYTHON) -m ruff check .
	$(VENV_PYTHON) -m ruff format --check .
	$(VENV_PYTHON) -m mypy

pytest: venv
	$(IN_VENV) -m pytest -n 2 --dist loadgroup

docs: venv  ## Build the manual as a site with search, in site/. A broken link fails it.
	$(VENV_PYTHON) -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir scripts/site . site

reference: venv  ## Write docs/reference from the code.
	$(VENV_PYTHON) -m scripts.write_reference

venv: .venv/.installed  ## Create .venv from the pinned requirements, or finish one that was left half made.

.venv/.installed: requirements.lock pyproject.toml $(NEW_VENV)
	@rm -f $@
	@$(VENV_PYTHON) -m pip --version >/dev/null 2>&1 || $(VENV_PYTHON) -m ensurepip >/dev/null || { \
	  echo "error: this Python cannot install pip. On Debian or Ubuntu, install the package python3-venv." >&2; exit 1; }
	@echo "Installing the pinned requirements into .venv; this takes a few minutes, once."
	$(VENV_PYTHON) -m pip install --quiet -r requirements.lock
	$(VENV_PYTHON) -m pip install --quiet --no-deps --no-build-isolation -e .
	touch $@

new-venv: check-python
	@echo "Creating .venv."
	@$(PYTHON) -m venv --clear --without-pip .venv

check-python:
	@$(PYTHON) -c '$(HAS_WHEELS)' 2>/dev/null || { \
	  found=$$($(PYTHON) --version 2>&1) || found="not installed"; \
	  echo "error: pulsetrace needs Python 3.11 to 3.14, for which its pinned packages are built, and $(PYTHON) is $$found." \
	    "Install one of those and name it, as in: make repro PYTHON=python3.13" >&2; exit 1; }
	@if $(PYTHON) -c '$(INTEL_MAC)'; then \
	  echo "error: $(PYTHON) is built for Intel Macs, for which there is no torch 2.13." \
	    "Use an arm64 Python on Apple silicon, or a Linux machine or container." >&2; exit 1; fi
	@if $(PYTHON) -c '$(OLD_MAC)'; then \
	  echo "error: torch 2.13 needs macOS 14 or later, and this one is older." \
	    "Update macOS, or use a Linux machine or container." >&2; exit 1; fi

deps:  ## Kept for scripts that call it.
	@echo "make deps is no longer needed: the stage 'check' finds the code that each stage imports."

lock: check-python  ## Pin the newest versions that pyproject.toml allows. torch keeps its pin, which you change by hand.
	$(PYTHON) -m venv --clear .pulsetrace/lock
	.pulsetrace/lock/bin/python -m pip install --quiet "$$(grep '^torch==' requirements.lock)" ".[synapse,dask,umap,onnx,docs,dev]"
	.pulsetrace/lock/bin/python -m pip freeze --exclude pulsetrace | grep -v -E '^(nvidia-|cuda-|triton=)' \
	  | sed -e 's/+cpu$$//' -e "/^mat-io==/s/$$/; python_version < '3.14' and platform_machine != 'aarch64'/" > requirements.lock
	rm -r .pulsetrace/lock

results: venv  ## Refresh docs/results, the README and the baselines from an `open` run, here or in STUDY=folder.
	$(IN_VENV) -m scripts.write_results $(if $(STUDY),--study "$(STUDY)")
