PYTHON ?= python3
VENV ?= .venv
BENCH_VENV ?= .venv-bench
ONLY ?=

BIN = $(VENV)/bin
BUILD_INPUTS := pyproject.toml setup.py $(shell find sklearn_subgroups -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: help demo test lint validity bench data clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-10s %s\n", $$1, $$2}' Makefile

demo: $(VENV)/.built ## Print the tree's summary for the STAR trial
	@$(BIN)/python examples/01_who_did_small_classes_help.py

test: $(VENV)/.extra-test ## Run the tests
	$(BIN)/python -m pytest -n auto $(ONLY)

lint: $(VENV)/.extra-lint ## Run ruff, cython-lint and mypy
	$(BIN)/ruff check . && $(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(filter %.pyx %.pxd,$(BUILD_INPUTS))
	$(BIN)/mypy

validity: $(VENV)/.built ## Simulate each guarantee in full; ONLY="tree power" picks cells
	$(BIN)/python -m build_tools.validity $(ONLY)

bench: ## Time ours beside the peers, in an environment of its own; ONLY=tree picks cases
	@$(MAKE) --no-print-directory VENV=$(BENCH_VENV) $(BENCH_VENV)/.extra-bench
	$(BENCH_VENV)/bin/python -m build_tools.benchmarks $(ONLY)

data: $(VENV)/.extra-data ## Rebuild the bundled data from its sources
	$(BIN)/python build_tools/data/rebuild.py $(ONLY)

clean: ## Remove the environments and all that was built
	rm -rf $(VENV) $(BENCH_VENV) build dist *.egg-info
	find sklearn_subgroups \( -name '*.so' -o -name '*.pyd' \) -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# An editable install, so that the checkout's folder and the installed package are the same.
$(VENV)/.built: $(BUILD_INPUTS) | $(BIN)/python
	@echo "Compiling the kernels and installing into $(VENV); this takes a minute or two."
	@$(BIN)/python -m pip install --quiet --editable . && touch $@

$(VENV)/.extra-%: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]' && touch $@ $(VENV)/.built
