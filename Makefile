PYTHON ?= python3
BIN := .venv/bin
# A strict editable install links each file, so it is made again when a source folder changes.
SOURCES := pyproject.toml constraints.txt $(shell find agent adapters replay cli -type d ! -name __pycache__)
INSTALL := $(BIN)/python -m pip install --quiet -c constraints.txt --config-settings editable_mode=strict -e
# As a plain install does. Where Python may write no bytecode, each process would compile it all again.
COMPILE := $(BIN)/python -m compileall -q build/__editable__*

export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test soak floors pythons lint bench

demo: .venv/installed
	$(BIN)/firstk demo --out firstk-demo

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 3 --dist worksteal $(ARGS)

soak: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --timeout 3600 tests/soak $(ARGS)

# The tests, with each dependency of the product at the lowest version that pyproject.toml allows.
# They go in last, since some of the tools ask for newer ones.
floors:
	$(PYTHON) -m venv --clear build/floors
	build/floors/bin/python -m pip install --quiet -c constraints.txt '.[dev]'
	$(PYTHON) tests/support/floors.py | xargs build/floors/bin/python -m pip install --quiet --no-warn-conflicts
	build/floors/bin/python -m pytest -n 2 $(ARGS)

# The tests under each Python that the README claims. One that is not on the PATH fails: name others in PYTHONS.
PYTHONS ?= python3.11 python3.12 python3.13
pythons:
	for python in $(PYTHONS); do \
	    $$python -m venv --clear build/python && build/python/bin/python -m pip install --quiet -c constraints.txt '.[dev]' \
	    && build/python/bin/python -m pytest -n 3 --dist worksteal $(ARGS) || exit 1; \
	done

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The timed ones run one at a time. With -j, the others share the cores. Dashes part a benchmark from its arguments.
TIMED := fitting deciding refitting syncing queueing serving replaying networks
UNTIMED := hotels-quiet hotels-stays hotels-cancellations-city-inn-parties hotels-nights-city-inn-holidays-shock \
    hotels-accepted-resort-parties hotels-houses restrictions-city-resort-parties verdicts histories revenue assuring \
    hurdles-resort steadiness
bench: .venv/installed-bench
	$(MAKE) -j1 $(addprefix bench-,$(TIMED))
	$(MAKE) $(addprefix bench-,$(UNTIMED))

bench-%: .venv/installed-bench
	$(BIN)/python -m benchmarks.$(subst -, ,$*)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(SOURCES) | $(BIN)/python
	$(INSTALL) '.[http]'
	$(COMPILE)
	touch $@

.venv/installed-%: $(SOURCES) | $(BIN)/python
	$(INSTALL) '.[$*]'
	$(COMPILE)
	touch $@ .venv/installed
