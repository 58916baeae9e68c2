PYTHON ?= python3.11
BIN := .venv/bin
FOLDERS := model query operators connectors jobs service datasets benchmarks cli flink-conf

# Without its bytecode, each start of Flink would compile every module that it imports, in three processes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo data quick test lint install clean

demo: install
	$(BIN)/sparqlwatch demo $(if $(FOR),--for $(FOR))

data: install
	$(BIN)/python -m tests.public_data $(ONLY)

quick: install
	$(BIN)/pytest -m 'not flink and not external and not later_seed' --numprocesses 2 --dist loadfile

# One Flink cluster takes all of a small machine, so only the other tests run side by side.
test: lint
	$(BIN)/pytest -m 'not flink' --numprocesses 2 --dist loadfile
	$(BIN)/pytest -m flink

lint: install build/typing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=build/typing $(BIN)/lint-imports --no-cache --no-logo

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --python $(BIN)/python --constraint constraints.txt --editable '.[dev]'
	touch $@

# mypy and import-linter need the folders under the name that they are installed as.
build/typing:
	mkdir -p $@/sparqlwatch
	$(foreach folder,$(FOLDERS),ln -s ../../../$(folder) $@/sparqlwatch/$(subst -,_,$(folder));)

clean:
	rm -rf .venv build dist *.egg-info
