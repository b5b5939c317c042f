# Each target installs what it needs into a virtual environment here. None needs a system MPI.
PYTHON ?= python3
INSTALL = -m pip install --quiet --no-compile
# With this set, each of many processes would compile numpy anew.
unexport PYTHONDONTWRITEBYTECODE
PYTEST = -m pytest --numprocesses 4 --dist loadgroup -rsfE

.PHONY: demo quick test test-openmpi test-package test-versions lint reference

demo: .venv/demo.stamp
	rm -rf examples/lynx-hare/job.h5 examples/lynx-hare/job.h5.live
	.venv/bin/skerry run examples/lynx-hare/job.toml --workers -1

# A little of every layer, with no ranks, SLURM or browser.
QUICK = test_structure.py api/test_interface.py api/test_optimizer.py io islands/migration cli/test_job_file.py \
	algorithms/defaults/one_objective/test_trust_region.py::test_it_follows_a_curved_limit_in_thirty_evaluations_a_variable \
	farm/test_failures.py runs/test_resume.py \
	released/test_python_surface.py problems/programs/test_commands.py \
	'runtime/test_simulation.py::test_a_thousand_schedules_of_delays_kills_and_torn_writes[0]'

quick: .venv/test.stamp
	.venv/bin/python $(PYTEST) -q -m 'not launches_mpi' $(addprefix tests/,$(QUICK))

test: .venv/test.stamp
	.venv/bin/python $(PYTEST)

# Again with the other MPI library, the tests that it or its launcher can change: messages, signals, exits, binding,
# output, and processes that ranks start. Those that vary only the method, the problem or the kind of failure are left out.
OPEN_MPI = runtime analysis/test_status.py farm/test_objective_processes.py problems/programs/test_commands.py runs/test_widths.py
OPEN_MPI_FILTER = -m launches_mpi -k 'not (3-16 or workers_and_ranks_agree or extension or all_its_states)'

test-openmpi: .venv-openmpi/test.stamp
	EXPECTED_MPI='Open MPI' .venv-openmpi/bin/python $(PYTEST) $(OPEN_MPI_FILTER) $(addprefix tests/,$(OPEN_MPI))

# Compiles what the tests import once, where each of the workers would.
.PHONY: collect
collect: .venv/test.stamp
	.venv/bin/python -m pytest --collect-only -qqq

test-package:
	PYTHON=$(PYTHON) bash .ci/package

test-versions:
	PYTHON=$(PYTHON) bash .ci/versions

lint: .venv/test.stamp
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/mypy --platform win32 --cache-dir .mypy_cache/win32

reference: .venv/demo.stamp
	.venv/bin/python docs/make_reference.py

.venv/bin/python .venv-openmpi/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Skerry needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@:/bin/python=)

.venv/demo.stamp: pyproject.toml | .venv/bin/python
	.venv/bin/python $(INSTALL) --editable .
	touch $@

.venv/test.stamp: pyproject.toml | .venv/bin/python
	.venv/bin/python $(INSTALL) --editable '.[mpich,test,lint]'
	touch $@

# It holds only Open MPI, and borrows all else from the first environment.
.venv-openmpi/test.stamp: .venv/test.stamp | .venv-openmpi/bin/python
	.venv-openmpi/bin/python $(INSTALL) openmpi
	.venv/bin/python -c 'import site; print(f"import site; site.addsitedir({site.getsitepackages()[0]!r})")' \
		> "$$(.venv-openmpi/bin/python -c 'import site; print(site.getsitepackages()[0])')/borrowed.pth"
	touch $@
