# Two environments. .venv is made from wheels alone, MPI included, and stands for a laptop.
# .venv-system uses Debian's Open MPI, parallel HDF5 and PETSc, and stands for a cluster.

PYTHON ?= python3
OUT ?= out
WHEELS := $(CURDIR)/.venv/bin
SYSTEM := $(CURDIR)/.venv-system/bin
PIP_INSTALL := -m pip install --quiet --disable-pip-version-check --only-binary :all: --no-compile
PYTEST := pytest --with-mpi -n 2 --dist loadfile --no-loadscope-reorder
# Byte code is made at first use, and kept: most of what is installed is never imported.
export PYTHONDONTWRITEBYTECODE =

.PHONY: run quick test lint test-system system-packages bench docs serve-docs
.NOTPARALLEL:

run: .venv/runtime
	@out=$(OUT); n=1; while [ -e $$out ]; do n=$$((n + 1)); out=$(OUT)-$$n; done; \
	export PATH="$(WHEELS):$$PATH"; set -ex; \
	mpiexec -n 2 dynsc run input/notch_impact.toml -o $$out; \
	dynsc report $$out

quick: lint
	PATH="$(WHEELS):$$PATH" $(PYTEST) --quiet -m "not (slow or launches or petsc or system)"

# From wheels alone: this never calls apt or sudo.
test: lint
	PATH="$(WHEELS):$$PATH" $(PYTEST) -m "not (petsc or system)"
	PATH="$(WHEELS):$$PATH" .ci/mpi-tests 3 2

lint: .venv/installed
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy

system-packages:
	@.ci/system-packages install

# Each group of packages that cannot be had is named, and fails the run if CI=true.
# This stack also tests the kernels at the vector width that the processor does not choose.
# Slurm starts MPICH and Open MPI in different ways, so its tests run on both stacks.
test-system: system-packages .venv/installed
	@if .ci/system-packages has stack; then \
		$(MAKE) --no-print-directory .venv-system/installed && \
		export PATH="$(SYSTEM):$$PATH" && set -ex && \
		export DYNSC_VECTOR=$$(python -c 'from dynsc_hpc.kernels.machine import VECTOR; print(32 // VECTOR)') && \
		$(PYTEST) -m "petsc or system or both_stacks" && .ci/mpi-tests 2 3; \
	fi
	PATH="$(WHEELS):$$PATH" pytest -m system -k slurm
	@.ci/system-packages report

bench: .venv/installed
	PATH="$(WHEELS):$$PATH" python benchmarks/run.py

# Material for MkDocs otherwise prints its makers' notice that Zensical succeeds it in May 2027.
docs serve-docs: export NO_MKDOCS_2_WARNING = 1

docs: .venv/docs
	.venv/bin/mkdocs build
	@echo "The manual is site/index.html. Its search needs a server: use 'make serve-docs'."

serve-docs: .venv/docs
	.venv/bin/mkdocs serve --dev-addr 127.0.0.1:8000

.venv/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or newer is needed: name one, as in 'make run PYTHON=python3.12'." >&2; exit 1; }
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }

.venv/runtime: setup.cfg | .venv/bin/python
	@echo "Installing dynsc-hpc, its dependencies and MPICH into .venv, from wheels."
	.venv/bin/python $(PIP_INSTALL) -e ".[mpich]"
	@touch $@

.venv/installed: .venv/runtime
	@echo "Installing the test and development tools into .venv, from wheels."
	.venv/bin/python $(PIP_INSTALL) -e ".[mpich,test,dev]"
	@touch $@

.venv/docs: .venv/runtime
	@echo "Installing the manual's tools into .venv, from wheels."
	.venv/bin/python $(PIP_INSTALL) -e ".[mpich,docs]"
	@touch $@

# Debian builds its modules against NumPy 1. pip does not recognise Debian's h5py, and the serial wheel
# that it adds would hide the parallel one. The .pth file tells petsc4py where PETSc is.
.venv-system/installed: setup.cfg
	@echo "Installing dynsc-hpc into .venv-system, on the system's Open MPI, HDF5 and PETSc."
	/usr/bin/python3 -m venv --system-site-packages .venv-system
	.venv-system/bin/python $(PIP_INSTALL) "numpy<2" -e ".[test]"
	.venv-system/bin/python -m pip uninstall --quiet --yes h5py
	ln -sf /usr/bin/mpiexec.openmpi .venv-system/bin/mpiexec
	petsc=$$(ls -d /usr/lib/petscdir/*/*-real | tail -n 1) && \
	echo "import os; os.environ.setdefault('PETSC_DIR', '$$petsc')" \
		> "$$(.venv-system/bin/python -c 'import site; print(site.getsitepackages()[0])')/system-stack.pth"
	H5PY_ALWAYS_USE_MPI=1 .venv-system/bin/python -c "import h5py, petsc4py.PETSc; assert h5py.get_config().mpi"
	@touch $@
