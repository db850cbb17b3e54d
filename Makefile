PYTHON ?= python3

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST_ON_TWO_CORES := $(BIN)/pytest -n 2 --dist loadfile
WARM_UP := from ffsar_service import config; from ffsar_service.batch import warm_up; warm_up.warm_up(config.Settings())
# Each stamp is written after its step has succeeded, so an interrupted step is done again.
VENV := .venv/.made
RUNTIME := .venv/.runtime-installed
DEV := .venv/.dev-installed

.PHONY: help demo test lint qualify chaos bench soak
.NOTPARALLEL:

help:
	@echo "make demo     Simulate a pass, process it and compare with the truth (needs only Python 3.11+)"
	@echo "make test     Run the linters and the tests (the Kafka tests need Java 17+ and Maven)"
	@echo "make lint     Check style, types and import rules"
	@echo "make qualify  Run the long checks: of accuracy, of fresh installs and of the lowest versions"
	@echo "make chaos    Inject over 700 faults into the whole chain and into the service on real Kafka, and compare"
	@echo "make bench    Measure the speed, the latency and the memory"
	@echo "make soak     Show that the memory of the service, and of the whole chain, stays flat over hours of data"
	@echo "Each sets up .venv first. To choose its interpreter: make demo PYTHON=python3.12"

demo: $(RUNTIME)
	$(BIN)/ffsar demo

# The kernels' tests compile their own code, with bounds checks. One process beside the others does that only once.
# The others' kernels are compiled first, or each of their two processes would do it.
test: lint
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q tests/kernels & kernels=$$!; \
	$(BIN)/python -c '$(WARM_UP)' && $(PYTEST_ON_TWO_CORES) tests --ignore=tests/kernels; others=$$?; \
	wait $$kernels && exit $$others

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

qualify: $(DEV)
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin
	$(BIN)/pytest -m full -s tests

chaos: $(DEV)
	CI=true $(BIN)/pytest -s tests/service/operations/ingest/chaos.py tests/service/worker/chaos.py

bench: $(RUNTIME)
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/scaling.py --seconds 30 --no-crossing
	$(BIN)/python benchmarks/granules.py
	$(BIN)/python benchmarks/compressed.py
	$(BIN)/python benchmarks/simulation.py
	$(BIN)/python benchmarks/latency.py --seconds 20
	$(BIN)/python benchmarks/chain.py

soak: $(RUNTIME)
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/chain.py --seconds 600

$(VENV):
	@"$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	  echo "ffsar needs Python 3.11 or later, but $(PYTHON) is $$("$(PYTHON)" --version 2>/dev/null || echo missing or older)." >&2; \
	  echo "Install one and name it, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	@$(BIN)/python -m pip --version >/dev/null 2>&1 || "$(PYTHON)" -m venv .venv || { \
	  echo "Could not make .venv. On Debian or Ubuntu: apt install python3-venv" >&2; exit 1; }
	@touch $@

$(RUNTIME): $(VENV) pyproject.toml constraints.txt
	@echo "Installing ffsar and its dependencies into .venv"
	@$(INSTALL) -e .
	@touch $@

$(DEV): $(VENV) pyproject.toml constraints.txt
	@echo "Installing ffsar and its development tools into .venv"
	@$(INSTALL) -e '.[dev]'
	@touch $@ $(RUNTIME)
