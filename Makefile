PYTHON ?= python3
BIN := .venv/bin
# The tests start many processes. Each keeps to one core, and none compiles the sources again.
# Three workers keep two cores busy while one waits for a batch system.
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 3 --dist worksteal

.PHONY: demo quick test lint docs benchmarks minimum

demo: .venv/installed
	$(BIN)/stressgrid demo

quick: .venv/installed-dev
	$(PYTEST) tests/models tests/engine tests/exercise tests/tables

test: .venv/installed-dev
	$(PYTEST)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A broken link or anchor, or a page that docs/site/navigation.toml lacks, fails the build.
docs: .venv/installed-docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/docs/.doctrees . build/docs
	@echo "The manual: build/docs/index.html"

benchmarks: .venv/installed-dev
	for part in kernel engine sampling scaling estimation release condense memory grid startup book years eba_years fan estimates reuse sweep solve attribution contagion chapter batch; do $(BIN)/python tests/benchmarks/$$part.py || exit; done

# Installs the lowest version that pyproject.toml allows of each dependency, and runs the tests that lean on them most.
# What those depend on in turn is the newest that fits, as it would be for a user.
OLDEST := .venv/minimum
MINIMUM_TESTS ?= tests/cli tests/tables tests/store/test_store.py tests/models/test_compiled.py \
	tests/calibrate/test_satellites.py tests/calibrate/test_macro_models.py tests/report/test_tables.py \
	tests/report/test_figures.py tests/cluster/test_dask.py tests/cluster/test_s3.py
minimum:
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/pip install --quiet uv
	$(OLDEST)/bin/uv pip compile --quiet --python $(OLDEST)/bin/python --resolution lowest-direct --only-binary :all: \
		--no-annotate --extra s3 pyproject.toml --output-file $(OLDEST)/versions.txt
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST)/bin/python --requirement $(OLDEST)/versions.txt --editable . \
		flask flask-cors hypothesis "moto[s3]" openpyxl pytest xlrd
	OPENBLAS_NUM_THREADS=1 $(OLDEST)/bin/pytest $(MINIMUM_TESTS)

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

# pip would compile the libraries on one core, and their own tests too. Like pip, this passes over files that fail.
.venv/installed-dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x /tests/ .venv/lib || true
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@ .venv/installed
