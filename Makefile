# Python 3.11+ and Java 17+ are the only prerequisites. Each target installs what it lacks.
PYTHON ?= python3
BIN := .venv/bin
PROGRAMS := chromium postgresql prometheus-alertmanager prometheus mosquitto

RESOLVE := $(BIN)/uv pip compile --quiet pyproject.toml --no-header --no-annotate
INSTALL := $(BIN)/uv pip install --quiet --python .venv --no-deps
COMPILE := $(BIN)/python -m pvstream.cli.compiling
EXTRAS := --extra console --extra collect
NO_JAVA := not stack and not chaos and not integration and not s3
SLOW_ROOMS := analysis console daily java nightly prognosis
FLOOR_TESTS := tests/test_settings.py tests/test_api.py tests/records/test_messages.py tests/store/test_tables.py \
	tests/store/test_damage.py tests/importers/test_folders.py tests/cli/test_commands.py tests/console/test_views.py \
	tests/console/test_login.py tests/prognosis/test_methods.py tests/collect/test_sunspec.py tests/spark/test_upgrade.py \
	tests/spark/test_operations.py::test_the_nightly_job_sorts_finished_days_applies_retention_and_spark_reads_the_result

.PHONY: runtime install run quick test test-with-java test-without-java lint integration floors s3 chaos bench pins

# What running needs. `install` adds the tools for tests.
runtime: .venv/runtime

install: .venv/installed

.venv/installed: .venv/runtime
	@echo "Installing the tools for tests"
	@$(INSTALL) --requirements conf/requirements.txt
	@touch $@

.venv/runtime: .venv/libraries
	@echo "Compiling the detector"
	@$(COMPILE)
	@touch $@

# PySpark comes as source and takes long to build, so the detector starts compiling meanwhile; whoever needs it waits for
# that. PySpark's wheel is mostly jars, which are compressed already.
.venv/libraries: pyproject.toml conf/requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pvstream needs Python 3.11 or later: set PYTHON to one.")'
	@echo "Installing into .venv"
	@test -x $(BIN)/uv || { $(PYTHON) -m venv .venv && $(BIN)/pip install --quiet --constraint conf/requirements.txt uv; }
	@$(RESOLVE) $(EXTRAS) --python .venv --constraints conf/requirements.txt > .venv/runtime.txt
	@grep -v ^pyspark== .venv/runtime.txt | $(INSTALL) --requirements - --editable .
	@$(COMPILE) >/dev/null 2>&1 &
	@$(INSTALL) --requirements .venv/runtime.txt --config-settings-package pyspark:--build-option=--compression=stored
	@touch $@

run: .venv/libraries
	@$(BIN)/pvstream run $(if $(findstring --once,$(ARGS)),,--serve) $(if $(DATA),"$(DATA)") $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# No Java, and none of the rooms whose tests go through months of readings.
quick: lint
	$(BIN)/pytest -m '$(NO_JAVA)' $(addprefix --ignore tests/,$(SLOW_ROOMS))

# Two at a time, as the tests with Java spend much of theirs waiting. ALSO names more targets to run in the same way.
test: install
	@$(MAKE) --no-print-directory --jobs 2 test-with-java test-without-java $(ALSO)

test-with-java: install
	$(BIN)/pytest --quiet -m 'stack and not chaos and not integration and not s3'

test-without-java: lint
	$(BIN)/pytest --quiet -m '$(NO_JAVA)'

# Debian 12's Compose is too old for the file. Without micromamba, that one check is skipped and says so.
.venv/compose: | runtime
	@! command -v micromamba >/dev/null || \
		micromamba create --quiet --yes --prefix $(abspath $@) --override-channels --channel conda-forge docker-compose=5

integration: install .venv/compose
	@for program in chromium pg_ctlcluster prometheus-alertmanager promtool mosquitto; do PATH=$$PATH:/usr/sbin command -v $$program >/dev/null || { \
		echo "$$program is missing. On Debian: apt install $(PROGRAMS)"; exit 1; }; done
	promtool test rules deploy/prometheus/rules-test.yml
	$(BIN)/pytest --quiet -m integration

# The oldest version that pyproject.toml allows of each library, in a venv of its own, under tests that use them all.
floors: runtime
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-floors
	$(RESOLVE) $(EXTRAS) --python .venv-floors --resolution lowest-direct > .venv-floors/floors.txt
	$(BIN)/uv pip install --quiet --python .venv-floors --no-deps --requirements .venv-floors/floors.txt --editable .
	$(BIN)/uv pip install --quiet --python .venv-floors pytest pytest-timeout hypothesis psutil openpyxl pymodbus
	.venv-floors/bin/pytest --quiet $(FLOOR_TESTS)

s3: install
	$(BIN)/pytest -m s3 --timeout 1800

chaos: install
	$(BIN)/pytest -m chaos --timeout 3600 --durations 0

bench: install
	$(BIN)/python -m benchmarks.scale $(CASES)

pins:
	$(RESOLVE) --all-extras --universal --python-version 3.11 --output-file conf/requirements.txt
