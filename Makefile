PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo check test lint soak image bench asyncapi

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

.venv/test-tools: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev,test]'
	touch $@

demo: .venv/installed
	$(BIN)/cierre demo

lint: .venv/test-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

check: lint
	CIERRE_QUICK=1 $(BIN)/pytest --numprocesses 2 --dist worksteal -m 'not servers and not installs'

test: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal

soak: .venv/test-tools
	CIERRE_SOAK=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

# With CI set, a missing tool fails the run. Skipping these tests would look like a pass.
image: .venv/test-tools
	CI=true $(BIN)/pytest tests/deploy/check_image.py

bench: .venv/test-tools
	$(BIN)/python -m benchmarks $(PARTS)

asyncapi: .venv/test-tools
	$(BIN)/python -c "import yaml, cierre_schemas.asyncapi as a; print(yaml.safe_dump(a.document(), sort_keys=False), end='')" > schemas/asyncapi.yaml
