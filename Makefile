PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
LOWEST := .venv-lowest
# The API's fuzzer is left out, as it needs newer libraries than the product does.
LOWEST_TESTS := tests/ingest $(addprefix tests/service/,access api cli report storage) \
	--ignore tests/service/api/test_fuzzed_requests.py

# Tests wait on other processes for half of their time, so there are more workers than cores.
WORKERS ?= 4
PYTEST := -m pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder

# Without its byte code, each worker and each new interpreter would compile every import again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo tools test lint lowest

demo: $(VENV)/.product
	$(BIN)/windwatch demo $(ARGS)

tools: $(VENV)/.tools

test: tools
	$(BIN)/python $(PYTEST) $(ARGS)

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	cd dashboard && npx --yes @biomejs/biome@2.6.11 check --error-on-warnings

# The product's dependencies at their lower bounds, and the test tools at the newest versions that go with them.
lowest: $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --no-deps --extra postgres \
		pyproject.toml > $(LOWEST)/bounds.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/bounds.txt -e '.[postgres,test]'
	$(LOWEST)/bin/python $(PYTEST) $(or $(ARGS),$(LOWEST_TESTS))

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "windwatch needs Python 3.11 or later. Name one like this: make PYTHON=python3.12"; exit 1; }
	@$(PYTHON) -m venv $(VENV) || \
		{ rm -rf $(VENV); echo "Python's venv module is missing. On Debian or Ubuntu: sudo apt install python3-venv"; exit 1; }

$(VENV)/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	@touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile -e '.[test,lint]'
	@touch $@ $(VENV)/.product
