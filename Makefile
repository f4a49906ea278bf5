PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
NEWEST_PYTHON ?= python3.14
VENV ?= .venv
BENCH_VENV ?= .venv-bench
ONLY ?=

BIN = $(VENV)/bin
BUILD_INPUTS := pyproject.toml setup.py $(shell find sklearn_subgroups -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: help demo test lint doc validity bench accuracy dist check-dist test-versions test-sql sanitize data clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-14s %s\n", $$1, $$2}' Makefile

demo: $(VENV)/.extra-report ## Analyse the STAR trial, and write its report
	@$(BIN)/sklearn-subgroups demo

test: $(VENV)/.extra-dev ## Run the tests
	$(BIN)/python -m pytest -n auto $(ONLY)

lint: $(VENV)/.extra-dev ## Run ruff, cython-lint and mypy
	$(BIN)/ruff check . && $(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(filter %.pyx %.pxd,$(BUILD_INPUTS))
	$(BIN)/mypy

doc: $(VENV)/.extra-doc ## Build the manual into build/html, and run every example
	$(BIN)/sphinx-build -q -E -W --keep-going -d build/doctrees doc build/html
	@echo "The manual is at $(abspath build/html/index.html)"

validity: $(VENV)/.extra-validity ## Simulate every guarantee, and write doc/validity.md and crossed.md; about five hours
	$(BIN)/python -m build_tools.validity $(ONLY)
	$(if $(ONLY),,$(BIN)/python -m build_tools.validity.crossed)

bench: ## Time ours beside the peers, in an environment of its own, and write doc/speed.md
	@$(MAKE) --no-print-directory VENV=$(BENCH_VENV) $(BENCH_VENV)/.extra-bench
	$(BENCH_VENV)/bin/python -m build_tools.benchmarks $(ONLY)

accuracy: ## Measure the effect model's error beside the peers', and write doc/accuracy.md; over an hour
	@$(MAKE) --no-print-directory VENV=$(BENCH_VENV) $(BENCH_VENV)/.extra-bench
	$(BENCH_VENV)/bin/python -m build_tools.accuracy $(ONLY)

dist: ## Build the sdist, and the wheel from it, into dist/
	PYTHON=$(PYTHON) build_tools/packaging/build.sh

check-dist: dist ## Run the README's example from the wheel, the sdist and git; ONLY=wheel picks one
	PYTHON=$(PYTHON) build_tools/packaging/check.sh $(ONLY)

test-versions: ## Test on the oldest and the newest Python, and swap saved models between them
	build_tools/packaging/test_versions.sh $(OLDEST_PYTHON) $(NEWEST_PYTHON) $(ONLY)

test-sql: $(VENV)/.extra-dev ## Run rules on PostgreSQL and MySQL servers, and Spark; needs micromamba or conda
	build_tools/test_sql.sh $(abspath $(BIN))/python $(ONLY)

sanitize: ## Test a copy whose kernels have AddressSanitizer and bounds checks (Linux, GCC)
	PYTHON=$(PYTHON) build_tools/packaging/sanitize.sh $(ONLY)

data: $(VENV)/.extra-data ## Rebuild the bundled data from its sources
	$(BIN)/python build_tools/data/rebuild.py $(ONLY)

clean: ## Remove the environments and all that was built
	rm -rf $(VENV) $(BENCH_VENV) build dist *.egg-info doc/gallery doc/generated
	find sklearn_subgroups \( -name '*.so' -o -name '*.pyd' \) -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# An editable install, so that the checkout's folder and the installed package are the same.
$(VENV)/.extra-%: $(BUILD_INPUTS) | $(BIN)/python
	@echo "Compiling the kernels and installing into $(VENV); this takes a few minutes."
	@$(BIN)/python -m pip install --quiet --no-compile --editable '.[$*]'
	@$(if $(filter dev test,$*),$(BIN)/python -m pip install --quiet --no-compile --no-deps lifelines)
	@touch $@
