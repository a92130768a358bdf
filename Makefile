# For another Python or NumPy: make test PYTHON=python3.12 PINS=numpy==1.26.4 VENV=.venv-3.12
PYTHON ?= python3
PINS ?=
VENV ?= .venv
ROS_VENV := $(VENV)-ros
BIN := $(VENV)/bin
# Each worker starts on its own half of the files, so that few fixtures and kernels are made twice.
PYTEST_FLAGS ?= -n 2 --dist worksteal
# The tests start hundreds of processes, each of which would otherwise parse every source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo demo-survey system-packages test-tools ros-environment test test-core test-ros bench-live lint clean
.NOTPARALLEL:

demo: $(VENV)/.compiled-demo
	@echo "Simulating a whiskered robot, and mapping what it felt."
	$(BIN)/whisker-slam demo --out runs/demo

demo-survey: $(VENV)/.compiled-demo
	@echo "Simulating a whiskered robot that surveys a flat, drives to a goal and comes home."
	$(BIN)/whisker-slam demo --survey --out runs/demo-survey

test: test-core test-ros

system-packages:
	@PYTHON=$(PYTHON) .ci/system-packages

test-tools: system-packages $(VENV)/.installed-test

ros-environment: system-packages $(ROS_VENV)/.installed

test-core: test-tools
	$(BIN)/pytest $(PYTEST_FLAGS) --ignore test/ros

test-ros: ros-environment
	$(ROS_VENV)/bin/python -m pytest $(PYTEST_FLAGS) test/ros

bench-live: ros-environment
	$(ROS_VENV)/bin/python -m whisker_slam bench live --out runs/bench-live

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint docker/Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker/compose.yaml

clean:
	rm -rf $(VENV) $(ROS_VENV) build src/*.egg-info

# Few of the modules installed are ever imported, so each is compiled when it first is.
$(VENV)/.installed: setup.py
	@PYTHON=$(PYTHON) .ci/system-packages venv
	@echo "Installing whisker_slam and its libraries in $(VENV). This is done once, and takes a minute or two."
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable . $(PINS)
	touch $@

$(VENV)/.compiled-demo: $(VENV)/.installed
	@echo "Compiling the numerical kernels. This is done once, and takes about a minute."
	$(BIN)/whisker-slam compile --robot shrewbot --method graph
	touch $@

$(VENV)/.installed-test: $(VENV)/.installed
	@echo "Installing the test tools in $(VENV)."
	$(BIN)/pip install --quiet --no-compile --editable '.[test]' $(PINS)
	touch $@

$(ROS_VENV)/.installed: $(VENV)/.installed-test test/ros/environment.py $(wildcard test/ros/*.txt)
	@echo "Installing ROS 2 for the tests in $(ROS_VENV). This is done once, and takes a few minutes."
	rm -rf $(ROS_VENV)
	$(BIN)/python test/ros/environment.py $(ROS_VENV)
	touch $@
