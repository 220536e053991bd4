# Each target sets up the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := kernels models ode pde turing waves runs

.PHONY: demo test lint benchmarks clean

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.%: $(VENV)/.installed
	$(BIN)/pip install --quiet -c constraints.txt -e '.[$*]'
	touch $@

demo: $(VENV)/.installed
	mkdir -p out
	$(BIN)/mottle simulate nonlocal-cooperation -o out/demo.nc --plot out/demo.png --progress --force
	@echo "wrote out/demo.nc and out/demo.png"

test: lint
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# mypy cannot see through the mapping of folders to packages, so it gets a package made of links.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typing && mkdir -p build/typing/mottle
	cd build/typing/mottle && ln -s ../../../api/*.py $(addprefix ../../../,$(FOLDERS)) .
	cd build/typing && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p mottle

benchmarks: $(VENV)/.benchmarks
	$(BIN)/python benchmarks/run.py

clean:
	rm -rf $(VENV) build out
