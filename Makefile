PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
READY := .venv/ready
UV_VERSION := 0.13.15
BIOME_VERSION := 2.6.11
export PATH := $(BIN):$(PATH)
# With no bytecode kept, each process that a test starts takes three seconds longer.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint setup clean lock studies campaign fuzz image-check
.PHONY: test-lowest test-newest install-check

demo: $(READY)
	$(BIN)/fieldwatch demo

test: $(READY)
	$(BIN)/python -m tests.kernels
	$(BIN)/pytest -n 3 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npx --yes @biomejs/biome@$(BIOME_VERSION) check --error-on-warnings

setup: $(READY)

$(READY): requirements.lock pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check uv==$(UV_VERSION)
	$(BIN)/uv pip install --quiet --system-certs --compile-bytecode --python $(BIN)/python \
		-r requirements.lock -e .
	touch $@

clean:
	find filtercore -name "*.nb[ic]" -delete

lock:
	$(BIN)/uv pip compile --quiet --system-certs --universal --python-version 3.11 --extra dev \
		--no-header --no-annotate pyproject.toml -o requirements.lock

# The long runs. Each takes its options as ARGS="...".
studies: $(READY)
	$(BIN)/python -m benchmarks.studies $(ARGS)

campaign: $(READY)
	$(BIN)/python -m tests.campaign $(ARGS)

# Atheris has wheels for few platforms, so it stays out of the lock.
fuzz: $(READY)
	$(BIN)/uv pip install --quiet --system-certs --python $(BIN)/python 'atheris>=3,<4'
	$(BIN)/python -m tests.fuzz $(ARGS)

# Builds deploy/Dockerfile with no Docker, and runs the result. Needs root.
image-check: $(READY)
	$(BIN)/pytest -sv tests/deploy/image_check.py $(ARGS)

# The tests' core, on the lowest versions that pyproject.toml admits and on the newest Python here.
test-lowest: $(READY)
	tests/install/core.sh 3.11 lowest-direct $(ARGS)

NEWEST ?= >=3.13
test-newest: $(READY)
	tests/install/core.sh '$(NEWEST)' highest $(ARGS)

# Installs the last commit outside the checkout, in each way that docs/install.md gives.
install-check: $(READY)
	pytest -v tests/install/install_check.py $(ARGS)

bench-%: $(READY)
	$(BIN)/python -m benchmarks.$* $(ARGS)
