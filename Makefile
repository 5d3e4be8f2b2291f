PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo serve quick test faults soak lint benchmarks

# The tests fill the cores with processes, where BLAS's own threads would only spin.
quick test: export OMP_NUM_THREADS = 1

demo: .venv/installed
	$(BIN)/python examples/demo.py

serve: .venv/installed
	$(BIN)/asaem serve

quick: .venv/installed-for-tests
	$(BIN)/pytest tests/core -n 2 --dist worksteal -m "not slow"

test: .venv/installed-for-tests
	$(BIN)/pytest -n 2 --dist loadgroup -m "not slow_fault and not soak"

faults: .venv/installed-for-tests
	$(BIN)/pytest tests/faults -m "not soak"

soak: .venv/installed-for-tests
	$(BIN)/pytest tests/faults -m soak -s

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[benchmarks]"
	$(BIN)/python -m benchmarks $(ARGS)

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "asaem needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/installed-for-tests: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev,baselines]"
	@touch $@
