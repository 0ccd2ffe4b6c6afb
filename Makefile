# Every target sets up what it needs. RANKS is for demo and figures, and SEEDS="0 320" for audit.
RANKS ?= 2
BIN := .venv/bin
# Open MPI refuses root, and more ranks than cores, unless told. Other MPIs ignore these.
export OMPI_ALLOW_RUN_AS_ROOT = 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
export OMPI_MCA_rmaps_base_oversubscribe = 1
export PRTE_MCA_rmaps_default_mapping_policy = :oversubscribe
# An MPI from PyPI has its mpirun there.
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: setup demo docs test test-long test-slow test-arm test-cluster test-mpis test-failures test-statistics audit lint bench figures

setup: .venv/.ready

.venv/.ready: pyproject.toml setup.cfg $(wildcard parallel_neq/backend/engines/*.[ch])
	scripts/setup.sh

demo: setup
	mkdir -p build
	mpirun -n $(RANKS) $(BIN)/parallel-neq run parallel_neq/cli/examples/graphene.toml -o build/demo.h5 --overwrite
	$(BIN)/parallel-neq plot build/demo.h5

docs: setup
	$(BIN)/python -m docs.tools.references
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --doctree-dir build/sphinx/doctrees docs build/docs

test: setup
	$(BIN)/python -m pytest -m "not (under_mpirun or long or slow or on_cluster)" -n 2 --dist worksteal
	$(BIN)/python -m pytest -m "under_mpirun and not (long or slow)"

test-long: setup
	$(BIN)/python -m pytest -m "long and not (slow or under_mpirun)" -n 2 --dist worksteal
	$(BIN)/python -m pytest -m "long and under_mpirun and not slow"

test-slow: setup
	$(BIN)/python -m pytest -m "slow and not under_mpirun" -n 2 --dist worksteal
	$(BIN)/python -m pytest -m "slow and under_mpirun"

test-arm: setup
	tests/arm.sh

test-cluster: setup
	tests/cluster/scratch.sh $(BIN)/python -m pytest -m on_cluster

test-mpis: setup
	tests/cluster/other_mpis.sh

test-failures: setup
	$(BIN)/python -m tests.failures
	mpirun -n 2 $(BIN)/python -m tests.failures
	$(BIN)/python -m tests.kills 50

test-statistics: setup
	PARALLEL_NEQ_TEST_SEEDS=200 $(BIN)/python -m pytest -k honest -n 2 -rP

audit: setup
	$(BIN)/python -m tests.audit $(SEEDS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: setup
	$(BIN)/python -m benchmarks $(ONLY)

figures: setup
	$(BIN)/python scripts/figures.py --launcher "mpirun -n $(RANKS)" $(ONLY)
