PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: venv install demo test test-slow test-timed test-cluster test-openvino openvino cluster-up cluster-down lint generate pins score bench bench-openvino soak

demo: $(VENV)/run.installed  ## Four rendered cameras on two nodes; needs nothing from outside
	@$(BIN)/freshframe demo

install: $(VENV)/run.installed  ## The `freshframe` command, in .venv

test: $(VENV)/dev.installed  ## The quick tests, two files at a time
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

test-slow: $(VENV)/dev.installed $(VENV)/torch.installed  ## Torch, a browser, long runs
	$(BIN)/python -m pytest -m "slow and not timed" --numprocesses 2 --dist loadfile --no-loadscope-reorder

test-timed: $(VENV)/dev.installed  ## The limits on time that need no cluster; on an idle machine
	$(BIN)/python -m pytest -m "timed and not cluster"

test-cluster: $(VENV)/dev.installed  ## Builds a two-node cluster and tests on it; needs root and Go
	hack/cluster/test.sh

test-openvino: $(VENV)/dev.installed  ## The accelerator tests, through the OpenVINO image
	FRESHFRAME_TEST_ACCELERATOR=openvino hack/cluster/test.sh -s -m cluster -k test_accelerator

openvino: $(VENV)/dev.installed  ## Its provider, in a folder of its own, for the slow tests; x86-64
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target $(VENV)/openvino \
		--constraint requirements/openvino.txt onnxruntime-openvino

cluster-up: $(VENV)/dev.installed
	hack/cluster/up.sh

cluster-down:
	hack/cluster/down.sh

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

score: $(VENV)/dev.installed  ## The labelled scenes through `analyze`, against the table of scores
	$(BIN)/python -m benchmarks.watching.score

bench: $(VENV)/dev.installed  ## The planner against the best fixed setting, by the labels
	$(BIN)/python -m benchmarks.planning analyze predictions floors live

bench-openvino: openvino  ## Input sizes, memory and F1 over ten minutes, against the CPU provider
	PYTHONPATH=$(VENV)/openvino $(BIN)/python -m benchmarks.watching.on_device

soak: test-timed  ## Every limit on time, with half an hour of seeded faults on the test cluster
	hack/cluster/test.sh -s -m timed

generate: $(VENV)/dev.installed  ## Rewrites the CRDs and the reference page from the resources
	$(BIN)/python hack/generate.py

pins:  ## Rewrites requirements/ from pyproject.toml; needs uv
	hack/pin.sh

venv: $(BIN)/pip  ## Checks the platform, and makes an empty environment

# pip comes last into a new environment, so one that was left half made is made again.
$(BIN)/pip:
	@$(PYTHON) hack/check_platform.py
	$(PYTHON) -m venv $(VENV)

# Little of Torch is ever imported, and compiling all of it takes minutes.
$(VENV)/torch.installed: private PIP_OPTIONS = --no-compile

$(VENV)/%.installed: requirements/%.txt pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --no-deps $(PIP_OPTIONS) --requirement $<
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	@touch $@
