# Python 3.11+ and Java 17+ are the only prerequisites. Each target installs what it lacks.
PYTHON ?= python3
BIN := .venv/bin
PROGRAMS := chromium postgresql prometheus-alertmanager prometheus mosquitto

.PHONY: install run test lint integration s3 chaos bench pins

install: .venv/installed

.venv/installed: pyproject.toml conf/requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pvstream needs Python 3.11 or later: set PYTHON to one.")'
	@echo "Installing into .venv"
	@test -x $(BIN)/uv || { $(PYTHON) -m venv .venv && $(BIN)/pip install --quiet --constraint conf/requirements.txt uv; }
	@$(BIN)/uv pip install --quiet --python .venv --compile-bytecode --no-deps --requirements conf/requirements.txt --editable .
	@echo "Compiling the detector"
	@scratch=$$(mktemp -d) && $(BIN)/pvstream simulate $$scratch/data --arrays 2 --days 3 >/dev/null \
		&& $(BIN)/pvstream backtest $$scratch/data --out $$scratch/alarms >/dev/null && rm -r $$scratch
	@touch $@

run: install
	@$(BIN)/pvstream run $(if $(findstring --once,$(ARGS)),,--serve) $(if $(DATA),"$(DATA)") $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest

integration: install
	@for program in chromium pg_ctlcluster prometheus-alertmanager promtool mosquitto; do PATH=$$PATH:/usr/sbin command -v $$program >/dev/null || { \
		echo "$$program is missing. On Debian: apt install $(PROGRAMS)"; exit 1; }; done
	promtool test rules deploy/prometheus/rules-test.yml
	$(BIN)/pytest -m integration

s3: install
	$(BIN)/pytest -m s3 --timeout 1800

chaos: install
	$(BIN)/pytest -m chaos --timeout 3600 --durations 0

bench: install
	$(BIN)/python -m benchmarks.scale $(CASES)

pins:
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file conf/requirements.txt
