# Each target sets up what it needs in .venv, once. It takes Python 3.11+ and a C compiler.

PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
PACKAGE := .venv/package.stamp
# The real-time tests mostly wait, so two cores serve three workers.
WORKERS ?= -n 3 --dist loadgroup --no-loadscope-reorder

.PHONY: help demo test bench accuracy sanitize cross lowest lint packages clean
# Installs share one environment, and benchmarks need the machine to themselves.
.NOTPARALLEL:
.PRECIOUS: .venv/extra-%.stamp

help:
	@echo "make demo      watch the filter find a hidden path"
	@echo "make test      run the tests on two cores (ARGS goes to pytest; WORKERS= uses one)"
	@echo "make bench     measure speed and real-time margins"
	@echo "make accuracy  measure accuracy on recordings, on random rooms, and live on JACK (SEED repeats a run)"
	@echo "make sanitize  test the native code under AddressSanitizer and UBSan"
	@echo "make cross     test the filter for other processors, and compile for Windows and macOS"
	@echo "make lowest    test with the oldest dependencies that are allowed"
	@echo "make lint      check style, types and stubs"
	@echo "make packages  install and try the sdist, its wheel and the last commit"
	@echo "make clean     remove the environment and all that was built"

demo: $(PACKAGE)
	@$(BIN)/bcsm-rt demo $(ARGS)

# The workers fill the cores, so BLAS's own threads would only get in their way.
test sanitize lowest: export OPENBLAS_NUM_THREADS = 1

test: $(PACKAGE) .venv/extra-dev.stamp .venv/extra-dask.stamp
	@# The tests start the program some hundred times, even where Python is told to cache nothing.
	@$(BIN)/python -m compileall -q bcsm_rt
	@$(BIN)/python -m pytest $(WORKERS) --ignore tests/kernel/test_cross.py $(ARGS)

# A missed target fails the run, but only after every figure is out.
bench: $(PACKAGE) .venv/extra-bench.stamp .venv/extra-dev.stamp
	@mkdir -p build; status=0; \
	$(BIN)/python -m benchmarks.speed --chart build/speed.png || status=$$?; \
	$(BIN)/python -m benchmarks.live || status=$$?; \
	exit $$status

SEEDED = $(if $(SEED),--seed $(SEED))
accuracy: $(PACKAGE) .venv/extra-dev.stamp
	@status=0; \
	$(BIN)/python -m benchmarks.accuracy $(SEEDED) $(ARGS) || status=$$?; \
	$(BIN)/python -m benchmarks.real || status=$$?; \
	$(BIN)/python -m benchmarks.harm $(SEEDED) || status=$$?; \
	$(BIN)/python -m benchmarks.tracking $(SEEDED) || status=$$?; \
	$(BIN)/python -m benchmarks.rooms $(SEEDED) || status=$$?; \
	$(BIN)/python -m benchmarks.responses $(SEEDED) || status=$$?; \
	$(BIN)/python -m benchmarks.steady $(SEEDED) || status=$$?; \
	$(BIN)/python -m benchmarks.acoustics $(SEEDED) || status=$$?; \
	$(BIN)/python -m benchmarks.live_room || status=$$?; \
	exit $$status

sanitize: $(PACKAGE) .venv/extra-dev.stamp
	@.ci/sanitize $(ARGS)

cross: $(PACKAGE) .venv/extra-dev.stamp
	@status=0; \
	$(BIN)/python -m pytest --quiet tests/kernel/test_cross.py || status=$$?; \
	PYTHON="$(CURDIR)/$(BIN)/python" .ci/cross $(ARGS) || status=$$?; \
	exit $$status

lowest: $(PACKAGE)
	@.ci/lowest $(BIN)/python $(ARGS)

lint: $(PACKAGE) .venv/extra-dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml --ignore-disjoint-bases \
		--allowlist .ci/stubtest_allowlist.txt \
		$(patsubst bcsm_rt/%.pyi,bcsm_rt.%,$(wildcard bcsm_rt/*.pyi))

packages: .venv/extra-dev.stamp
	@.ci/packages

clean:
	rm -rf .venv build dist *.egg-info bcsm_rt/*.so

.venv/python.stamp:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "bcsm-rt needs Python 3.11 or later, but $(PYTHON) is" \
			"$$($(PYTHON) --version 2>/dev/null || echo missing or too old)." >&2; \
		echo "Name another, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	@$(PYTHON) -m venv .venv
	@touch $@

$(PACKAGE): .venv/python.stamp pyproject.toml setup.py $(wildcard ext/*.* ext/*/*.* ext/*/*/*.*)
	@echo "Building bcsm-rt in .venv, which takes a minute or two..."
	@$(PIP) install --editable .
	@touch $@

# The dev extra names this package's own window extra, which pip must not look for elsewhere.
.venv/extra-dev.stamp: .venv/extra-window.stamp

# Installing ".[extra]" would compile the native modules again, so pip gets only the extra's list.
.venv/extra-%.stamp: .venv/python.stamp pyproject.toml
	@echo "Installing the $* extra..."
	@$(BIN)/python -c 'import sys, tomllib; project = tomllib.load(sys.stdin.buffer)["project"]; print(*(each for each in project["optional-dependencies"]["$*"] if not each.startswith("bcsm-rt")), sep="\n")' \
		<pyproject.toml >.venv/extra-$*.txt
	@$(PIP) install --requirement .venv/extra-$*.txt
	@touch $@
