# Each target sets up what it needs, in .venv. Name an interpreter with `make PYTHON=python3.12`.

SUPPORTED := import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 12))
PYTHON ?= $(shell for name in python3 python3.12 python3.11 python3.10 python; do \
	$$name -c '$(SUPPORTED)' 2>/dev/null && echo $$name && break; done)
BIN := $(CURDIR)/.venv/bin
PIP := "$(BIN)/python" -m pip --disable-pip-version-check --quiet

.PHONY: help install demo check test lint bench page accuracy states competitors steps sensors plant ablation soak clean

help: ## List the targets
	@sed -n 's/^\([a-z]*\):.*## \(.*\)/make \1	\2/p' Makefile | expand -t 18

install: .venv/installed ## Install the command line as .venv/bin/segstream

demo: .venv/installed ## Stream generated sensors through a local Kafka and Flink. ARGS=--web adds the page
	@"$(BIN)/segstream" demo $(ARGS)

check: .venv/installed-dev ## Run the linters, and the quick tests that need no broker or cluster
	@$(MAKE) --no-print-directory --jobs=2 lint test ARGS='-q -m "not slow" $(ARGS)'

# The kernels compile once, and not in every process that starts together.
test: .venv/installed-dev ## Run all tests, on two cores. ARGS go to pytest
	@"$(BIN)/python" -c "from segstream.core import warm_kernels; warm_kernels()"
	"$(BIN)/pytest" --numprocesses=2 $(ARGS)

# mypy cannot follow an editable install that renames its root, so it reads the wheel.
lint: .venv/installed-dev ## Run ruff, and strict mypy against the built wheel
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	rm -rf build
	$(PIP) install --no-deps --no-compile --target build/wheel .
	cd build/wheel && "$(BIN)/mypy" --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache/wheel \
		-p segstream.core -p segstream.operators -p segstream.job -p segstream.tools
	MYPYPATH=build/wheel "$(BIN)/mypy" --explicit-package-bases benchmarks examples

bench: .venv/installed-dev ## Measure the speed of the library, the file reader and the job
	status=0; for part in speed files job; do \
		"$(BIN)/python" -m benchmarks.$$part || status=1; done; exit $$status

page: .venv/installed-dev ## Measure the live page's memory and response times
	"$(BIN)/python" -m benchmarks.page

accuracy: .venv/installed ## Score the detector on the labelled data sets
	"$(BIN)/python" -m benchmarks.accuracy $(ARGS)

states: .venv/installed ## Score the states' names on the labelled data sets
	"$(BIN)/python" -m benchmarks.states $(ARGS)

competitors: .venv/installed ## Score other methods on the same data
	"$(BIN)/python" -m benchmarks.competitors $(ARGS)

steps: .venv/installed ## Compare with FOCuS and PELT on steps in level
	"$(BIN)/python" -m benchmarks.steps $(ARGS)

sensors: .venv/installed ## Compare with CUSUM and MSTL on real meters and sensors. ARGS=--cost times the baseline
	"$(BIN)/python" -m benchmarks.sensors $(ARGS)

plant: .venv/installed ## Compare with a PCA monitor on a plant's faults. ARGS=--cost times relation
	"$(BIN)/python" -m benchmarks.plant $(ARGS)

ablation: .venv/installed ## Repeat the paper's study of each setting
	"$(BIN)/python" -m benchmarks.ablation $(ARGS)

soak: .venv/installed-dev ## Inject seeded faults into a running job. ARGS="--help" lists the options
	"$(BIN)/python" -m tests.e2e.soak $(ARGS)

clean: ## Remove the environment and all that was built
	rm -rf .venv build dist *.egg-info

.venv/created:
	@test -n "$(PYTHON)" || { echo "segstream needs Python 3.10, 3.11 or 3.12 on PATH" >&2; exit 1; }
	@$(PYTHON) -m venv .venv
	@touch $@

.venv/installed: .venv/created pyproject.toml constraints.txt
	@echo "Installing segstream, PyFlink and numba into .venv. The first time takes a few minutes."
	@$(PIP) install --constraint constraints.txt --editable '.[web]'
	@touch $@

.venv/installed-dev: .venv/installed
	@$(PIP) install --constraint constraints.txt --editable '.[dev,web]'
	@touch $@
