PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# A sourced ROS brings pytest plug-ins that a current pytest refuses.
PYTEST := $(BIN)/python -m pytest -p no:launch_testing -p no:launch_ros
# DDS discovery is a race that a test can lose. A test that timed out waiting gets one more try; no other failure does.
PYTEST += --reruns 1 --only-rerun "Waited in vain"

.PHONY: demo test lint ros package kernels

# Render a clip, reconstruct it and print the error. Needs no ROS.
demo: $(VENV)/.package
	$(BIN)/ct-sfm demo

# Tests on real recordings skip unless CT_SFM_DATA names their folder.
# Those that play in real time come last, with the machine to themselves; pytest exits 5 if ROS is absent and none is left.
test: export OMP_NUM_THREADS := 1
test: export OPENBLAS_NUM_THREADS := 1
test: $(VENV)/.test kernels
	@$(MAKE) --no-print-directory ros || echo "ROS 2 could not be set up here, so the node tests will be skipped."
	$(PYTEST) -m "not realtime and not long" --numprocesses auto --maxprocesses 5 --dist loadgroup
	$(PYTEST) -m "realtime and not long" test/nodes || [ $$? -eq 5 ]

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Put rclpy and Fast DDS into the virtual environment, unless a sourced ROS provides them.
ros: $(VENV)/.package
	scripts/setup_ros.sh $(VENV)

package: $(VENV)/.package

kernels: package
	$(BIN)/python scripts/compile_kernels.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: setup.py package.xml | $(BIN)/python
	@echo "Installing the package and its libraries into $(VENV)"
	$(PIP) --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.package
	$(PIP) --editable ".[$*]"
	@touch $@
