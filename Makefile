# Each target sets up what it needs in .venv. Python 3.11 or later is enough for the demo; the tests that use Kafka
# also need Docker, or Java 17 and Maven.

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PYTEST := $(BIN)/pytest --dist loadgroup --no-loadscope-reorder

# The tests start hundreds of processes, each of which would compile the same modules again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo quick test lint bench constraints

help:
	@echo "make demo         take two made-up mornings from readings to pounds and a reconciled report, with no services"
	@echo "make quick        run the linters and the tests that need no services, but for the slow ones"
	@echo "make test         run the linters and every test; TESTS=tests/rules runs some"
	@echo "make lint         run ruff, mypy and the import rules"
	@echo "make bench        measure speed and memory"
	@echo "make constraints  pin the newest versions of all libraries in constraints.txt"

demo: .venv/.product
	rm -rf demo/input demo/inbox demo/store demo/output demo/elexon demo/money
	$(BIN)/mhhs generate demo/inbox --morning 1
	$(BIN)/mhhs settle demo/inbox --store demo/store
	$(BIN)/mhhs generate demo/inbox --morning 2 --reports demo/elexon
	$(BIN)/mhhs settle demo/inbox --store demo/store --out demo/output
	$(BIN)/mhhs explain --store demo/store --run 2025-01-15/SF --mpan 1753718092691 --period 15
	$(BIN)/mhhs sql --store demo/store "select settlement_day, sum(mwh) as mwh from bm_unit_volumes where latest group by all order by all"
	$(BIN)/mhhs charges --store demo/store --from 2025-01-15 --to 2025-01-16 --out demo/money --top 3
	$(BIN)/mhhs reconcile demo/elexon --store demo/store; test $$? = 1  # they were made to differ

# On tables this small, Polars spends more on waking its threads than they save.
quick: lint
	POLARS_MAX_THREADS=1 $(PYTEST) --numprocesses 2 -m "not (kafka or redis or browser or slow)" $(TESTS)

# The tests on Kafka often wait, so three at a time keep two cores busy.
test: lint
	$(PYTEST) --numprocesses 3 $(TESTS)

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.tools
	$(INSTALL) --editable '.[bench]'
	$(BIN)/python -m bench

constraints:
	$(PYTHON) -m venv --clear build/newest
	build/newest/bin/python -m pip install --quiet --editable '.[dev]'
	build/newest/bin/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mhhs needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/.tools: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/.product
