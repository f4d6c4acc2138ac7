PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
READY = $(VENV)/.ready
EXTRAS ?= dev
# "lowest-direct" installs the lowest version that pyproject.toml allows of each dependency.
RESOLUTION ?= highest

# Without stored bytecode, each of the tests' processes would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

# Tests, examples and notebooks compile many of the same programs, in many processes.
test test-slow test-versions notebooks: export JAX_COMPILATION_CACHE_DIR ?= $(abspath $(VENV))/jax-cache
test test-slow test-versions notebooks: export JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS ?= 0
# Most of their time goes into compiling. So they take less optimisation, on one thread, and XLA's
# older code generator while it has that. test-versions by default compiles as users do.
LIGHT = --xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1
OLDER = xla_cpu_use_fusion_emitters
HAS_OLDER = $(BIN)/python -c 'import jax; jax.jit(lambda: 0, compiler_options={"$(OLDER)": False})()'
test test-slow notebooks: export XLA_FLAGS ?= $(LIGHT) $(shell $(HAS_OLDER) 2>/dev/null && echo --$(OLDER)=false)
test test-slow test-versions: export JAX_TRACEBACK_IN_LOCATIONS_LIMIT ?= 0
test test-slow test-versions notebooks: export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test test-slow test-versions lint docs notebooks wheel-check bench replicate

# The Atlantic storms that were active each day, up to the height of a season.
demo: $(READY)
	mkdir -p build
	sed '/^2020-09-14/q' jinar/datasets/storms.csv > build/storms.csv
	$(BIN)/jinar report build/storms.csv --season 365.25 --output report.html

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist worksteal

test-slow: $(READY)
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

test-versions: $(READY)
	$(BIN)/pytest -q -p no:cacheprovider -m '(versions$(if $(filter-out highest,$(RESOLUTION)), or oldest)) and not slow'

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: $(READY)
	tools/check_installs $(BIN)

docs: $(READY)-docs
	$(BIN)/sphinx-build -q -W --keep-going docs build/docs

notebooks: $(READY)-docs
	$(BIN)/python tools/run_notebooks.py $(NOTEBOOK_FLAGS) notebooks/*.ipynb

bench: $(READY)-bench
	$(BIN)/python -m benchmarks $(ONLY)

replicate: $(READY)
	$(BIN)/python -m benchmarks.replication $(ONLY)

$(READY)-%: $(READY)
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[$*]" \
		|| $(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --resolution $(RESOLUTION) --editable ".[$(EXTRAS)]" \
		|| { test $(RESOLUTION) = highest && $(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"; }
	touch $@
