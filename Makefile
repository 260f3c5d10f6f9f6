# Every target sets up .venv by itself. It takes Python 3.11 or later, and nothing else.
PYTHON ?= python3
VENV ?= .venv
LOWEST ?= build/lowest
# One more than CI has cores, since many tests wait for SLURM, MPI or a browser.
TEST_PROCESSES ?= 3
WORKERS = --numprocesses $(TEST_PROCESSES) --dist loadfile --no-loadscope-reorder
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
# The pinned Numba has no wheels for Intel Macs, so there pip chooses the versions.
PINS := $(if $(filter Darwin-x86_64,$(shell uname -s)-$(shell uname -m)),,--constraint constraints.txt)

.PHONY: demo evidence test test-slow test-hosts test-lowest docs site lint format install wheel constraints clean

demo: $(VENV)/.installed
	"$(BIN)/connectome-wf" demo build/demo $(DEMO_ARGS)

# Accuracy and comparability on a phantom, beside MRtrix3 if it is installed: see docs/measurements/evidence.md.
evidence: $(VENV)/.installed
	"$(BIN)/python" -m benchmarks.evidence $(EVIDENCE_ARGS)

test: $(VENV)/.installed-dev
	"$(BIN)/pytest" $(WORKERS) $(PYTEST_ARGS)

test-slow: $(VENV)/.installed-dev
	"$(BIN)/pytest" --numprocesses $(TEST_PROCESSES) -m slow $(PYTEST_ARGS)

# As root: MPI on four hosts made of network namespaces, and SLURM on two nodes.
test-hosts: $(VENV)/.installed-dev
	CONNECTOME_WF_TEST_HOSTS=1 .ci/with-slurm --nodes 2 \
		"$(BIN)/pytest" --require-tools tests/plugins/test_hosts.py $(PYTEST_ARGS)

# The tests again, with every dependency at its lower bound in pyproject.toml.
test-lowest: $(LOWEST)/.installed
	"$(LOWEST)/bin/pytest" $(WORKERS) $(PYTEST_ARGS)

docs: $(VENV)/.installed-dev
	"$(BIN)/python" docs/settings_reference.py
	$(MAKE) site

site: $(VENV)/.installed-dev
	rm -rf build/docs docs/reference
	"$(BIN)/sphinx-build" --fail-on-warning --quiet --conf-dir docs . build/docs

lint: $(VENV)/.installed-dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-logo
ifeq ($(shell uname),Linux)
	"$(BIN)/hadolint" docker/Dockerfile
endif

format: $(VENV)/.installed-dev
	"$(BIN)/ruff" check --fix .
	"$(BIN)/ruff" format .

install: $(VENV)/.installed-dev

wheel: $(VENV)/.installed-dev
	"$(BIN)/python" -m build --wheel

# Pin whatever is installed, after trying newer versions in the environment.
constraints: $(VENV)/.installed-dev
	"$(BIN)/python" -m pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf build dist "$(VENV)"

$(VENV)/pyvenv.cfg:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv "$(VENV)" || { rm -f "$@"; exit 1; }

$(LOWEST)/.installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear "$(LOWEST)"
	"$(LOWEST)/bin/python" .ci/lowest.py > "$(LOWEST)/bounds.txt"
	"$(LOWEST)/bin/python" -m pip install --quiet --constraint "$(LOWEST)/bounds.txt" --editable '.[mpi,test]'
	touch "$@"

$(VENV)/.installed: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	"$(BIN)/python" -m pip install --quiet $(PINS) --editable .
	touch "$@"

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	"$(BIN)/python" -m pip install --quiet $(PINS) --editable '.[mpi,dev]'
	touch "$@" "$(VENV)/.installed"
