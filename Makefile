# Every target sets up what it needs in .venv. Only Python 3.11 or later and a C compiler must be there.
PYTHON ?= python3
VENV := $(CURDIR)/.venv
export PATH := $(VENV)/bin:$(PATH)
PIP := $(VENV)/bin/python -m pip --disable-pip-version-check install --quiet
# Editable, so that changes to the core are compiled at the next import.
EDITABLE := $(PIP) --no-build-isolation --config-settings=build-dir=$(VENV)/build --editable
# ARGS="-n 0" runs in one process, which -s and --pdb need.
PYTEST = $(VENV)/bin/pytest -n auto --dist worksteal $(ARGS)
WHEEL_VENV := $(CURDIR)/.venv-wheel
LOWEST_VENV := $(CURDIR)/.venv-lowest
ARM_TESTS := $(addprefix tests/solving/test_,agreement.py hard_inputs.py threads.py) tests/base/test_blas.py

.PHONY: demo test test-lowest lint sanitize sanitize-threads bench bench-tables paper wheel test-wheel test-aarch64 clean

demo: $(VENV)/has-examples
	@$(VENV)/bin/python examples/grunfeld.py

# The workers already fill the cores, so threads of the BLAS would only spin. Many tests start a new interpreter, and
# an editable install writes no bytecode for it.
test: $(VENV)/has-test
	$(VENV)/bin/python -m compileall -q sglasso
	OPENBLAS_NUM_THREADS=1 $(PYTEST) $(if $(SLOW),,-m "not slow")

# The oldest Python, and the lowest version of each dependency that pyproject.toml admits. MPI is left out, because
# mpi4py 4.0 has no wheel for Linux.
test-lowest: $(LOWEST_VENV)/bin/python
	$(LOWEST_VENV)/bin/python tools/lowest_versions.py > $(LOWEST_VENV)/constraints.txt
	$(LOWEST_VENV)/bin/python -m pip --disable-pip-version-check install --quiet --prefer-binary \
		--constraint $(LOWEST_VENV)/constraints.txt ".[test,dask]"
	PATH="$(LOWEST_VENV)/bin:$$PATH" pytest -n auto $(ARGS)

lint: $(VENV)/has-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/cython-lint sglasso/*.pyx sglasso/_engine/*/*.pxi
	$(VENV)/bin/mypy

# For example: make bench ARGS="--bench Race". docs/performance.md has the suites, and the variables that name their data.
bench: $(VENV)/has-bench
	$(VENV)/bin/asv machine --yes
	$(VENV)/bin/asv run --python=same --show-stderr $(ARGS)

# The same suites as the manual's tables. For example: make bench-tables ARGS="race large --docs"
bench-tables: $(VENV)/has-bench
	$(VENV)/bin/python -m benchmarks $(ARGS)

paper: $(VENV)/has-plot
	$(VENV)/bin/python -m paper $(ARGS)

# Python itself is not instrumented, so the run-time library is preloaded; C++ exceptions need libstdc++ early.
# Without psutil, joblib runs pgrep, which hangs under the preloaded library.
sanitize:
	$(PYTHON) -m venv .venv-sanitize
	.venv-sanitize/bin/pip install --quiet ".[test]" psutil -Csetup-args=-Db_sanitize=address \
		-Csetup-args=-Dboundscheck=true -Csetup-args=-Ddebug=true
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		ASAN_OPTIONS=detect_leaks=0 .venv-sanitize/bin/pytest --capture=sys $(ARGS)

# Only the core is instrumented, so only races within it show. The sanitizer allows no threads after a fork.
sanitize-threads:
	$(PYTHON) -m venv .venv-threads
	.venv-threads/bin/pip install --quiet . pytest hypothesis -Csetup-args=-Db_sanitize=thread -Csetup-args=-Ddebug=true
	setarch --addr-no-randomize env LD_PRELOAD="$$($(CC) -print-file-name=libtsan.so)" OPENBLAS_NUM_THREADS=1 \
		TSAN_OPTIONS=halt_on_error=1 .venv-threads/bin/pytest --capture=sys tests/solving/test_threads.py \
		-k "not fork" $(ARGS)

# The sdist holds what is committed, and the wheel is built from it.
wheel: $(WHEEL_VENV)/has-tools
	rm -rf dist build/unrepaired
	$(WHEEL_VENV)/bin/python -m build --outdir build/unrepaired
	PATH="$(WHEEL_VENV)/bin:$$PATH" auditwheel repair --plat manylinux_2_17_$$(uname -m) --only-plat \
		--wheel-dir dist build/unrepaired/*.whl
	mv build/unrepaired/*.tar.gz dist/

# Swaps the editable install for the wheel, which the next `make test` swaps back.
test-wheel: wheel $(VENV)/has-test
	rm $(VENV)/has-package
	$(PIP) --force-reinstall --no-deps dist/*.whl
	cd $(VENV) && bin/python ../examples/grunfeld.py
	$(PYTEST)

# qemu-user 7 itself aborts when a forked child starts threads.
test-aarch64:
	PYTHON="$(PYTHON)" tools/test-aarch64.sh $(ARM_TESTS) -n auto -k "not forked_child_solves" $(ARGS)

clean:
	rm -rf .venv .venv-lowest .venv-sanitize .venv-threads .venv-wheel build dist

# A stable-ABI wheel is only known to run on the Python that built it and on later ones, so the oldest builds it.
$(WHEEL_VENV)/bin/python $(LOWEST_VENV)/bin/python: %/bin/python:
	@for python in "$(PYTHON)" python3.11 "env PYENV_VERSION=3.11 python3.11"; do \
		$$python -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11))' 2>/dev/null && \
			exec $$python -m venv --clear $*; \
	done; \
	echo "The cp311-abi3 wheel and the lowest versions take Python 3.11, and neither $(PYTHON) nor python3.11 is that." >&2; \
	echo "Name one with PYTHON=..., or run 'pip wheel .' for a wheel that serves your own Python." >&2; exit 1

$(WHEEL_VENV)/has-tools: | $(WHEEL_VENV)/bin/python
	$(WHEEL_VENV)/bin/python -m pip --disable-pip-version-check install --quiet build auditwheel patchelf
	@touch $@

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)
	$(PIP) --upgrade pip

$(VENV)/has-package: pyproject.toml | $(VENV)/bin/python
	@echo "Building sglasso in .venv; this takes a minute or two."
	@$(PIP) meson-python ninja cython scipy
	@$(EDITABLE) .
	@touch $@

.PRECIOUS: $(VENV)/has-%
$(VENV)/has-%: $(VENV)/has-package
	$(EDITABLE) ".[$*]"
	@touch $@
