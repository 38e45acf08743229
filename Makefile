# Every target makes and fills .venv when it has to.
PYTHON ?= python3
BIN := .venv/bin

# pip is spared compiling every module, so Python must be free to cache the few that are used.
unexport PYTHONDONTWRITEBYTECODE

# Python 3.11 gets PyMC 5 and ArviZ 0.23, and 3.12 gets PyMC 6 and ArviZ 1. The adapters and the
# readers of draws are tested on the one that .venv lacks too, if this machine has it.
OTHER := $(shell $(PYTHON) -c 'import sys; print(3.12 if sys.version_info < (3, 12) else 3.11)')
OTHER_PYTHON := $(shell for p in python$(OTHER) "$$(pyenv root 2>/dev/null)"/versions/$(OTHER).*/bin/python; \
	do "$$p" -c '' 2>/dev/null && echo "$$p" && break; done)

# What needs no extra, and leans most on the libraries of the base install.
FLOOR_TESTS := $(addprefix tests/, cli/test_predict.py cli/test_options.py \
	storage/test_format1.py tables/test_forms.py tables/test_write.py)

# What leans most on the version of PyMC. `make test-slow` runs the others on that version too.
OTHER_TESTS := $(addprefix tests/samplers/, readers adapters/test_survival.py \
	adapters/pymc/test_models.py adapters/pymc/test_covariates.py adapters/bambi/test_bambi.py)
MORE_OTHER_TESTS := $(addprefix tests/samplers/adapters/, pymc/test_kinds.py pymc/test_affine.py \
	bambi/test_new_groups.py test_graphs.py test_terms.py test_quadrature.py test_tails.py)

# Two builds of one checkout must not run at once, so the other environments each get a copy.
COPY = rm -rf $(1)/checkout && mkdir $(1)/checkout && tar -c --exclude __pycache__ --exclude '*.so' \
	LICENSE README.md pyproject.toml setup.py backends bench cbengine examples samplers tests \
	| tar -x -C $(1)/checkout
export CBENGINE_DATA ?= $(CURDIR)/data

# The newest major version of CUDA that the driver runs, and the builds for it. PyTorch's wheels on
# PyPI are for CUDA 12 before its release 2.11.
CUDA ?= $(shell nvidia-smi 2>/dev/null | sed -n 's/.*CUDA Version: \([0-9]*\).*/\1/p')
CUDA_BUILDS_12 := 'jax[cuda12]' 'torch<2.11' -e '.[cupy-cuda12]'
CUDA_BUILDS_13 := 'jax[cuda13]' 'torch>=2.11' -e '.[cupy]'

.PHONY: demo test test-main test-floors test-other test-slow test-installs lint docs bench gpu-report paper validate

demo: .venv/.demo
	$(BIN)/cbengine demo

# Installing and linting keep only one core busy, so the other two environments are tested meanwhile.
test:
	$(MAKE) --keep-going -j 3 test-main test-floors test-other

test-main: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -m 'not slow' $(ARGS)

# The case left out has to write string views to Parquet, which the oldest pyarrow can only read.
test-floors: .venv-floors/.dev
	$(call COPY,.venv-floors)
	.venv-floors/bin/python -m pip install --quiet --no-compile -r .venv-floors/floors.txt \
		-e .venv-floors/checkout
	cd .venv-floors/checkout && ../bin/pytest -q $(FLOOR_TESTS) -k 'not (test_parquet and types3)'

ifneq ($(OTHER_PYTHON),)
test-other: .venv-$(OTHER)/.dev
	$(call COPY,.venv-$(OTHER))
	.venv-$(OTHER)/bin/python -m pip install --quiet --no-compile \
		-e '.venv-$(OTHER)/checkout[pymc,bambi,netcdf]'
	cd .venv-$(OTHER)/checkout && ../bin/pytest -q -m 'not slow' $(OTHER_TESTS) \
		-k 'not numpyro and not jax and not refit'
else
test-other:
	@echo "Python $(OTHER) was not found, so the adapters were tested on one version of PyMC."
endif

test-slow: .venv/.dev
	$(BIN)/pytest -m slow $(ARGS)
	$(MAKE) test-other OTHER_TESTS='$(MORE_OTHER_TESTS)'

test-installs: .venv/.dev
	$(BIN)/python .ci/installs.py

# A warning, as for a broken link or anchor, fails the build.
docs: .venv/.docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/site
	@echo "Open build/site/index.html."

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/python .ci/circles.py
	$(BIN)/mypy

# A forced OpenBLAS kernel would slow NumPy, and with it every ratio.
UNFORCED := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE
bench: .venv/.dev
	$(UNFORCED) $(BIN)/python -m bench $(ARGS)

gpu-report:
	$(if $(CUDA_BUILDS_$(CUDA)),,$(error nvidia-smi shows no driver for CUDA 12 or 13. \
		Install one; with a newer driver, run: make gpu-report CUDA=13))
	$(PYTHON) -m venv .venv-cuda$(CUDA)
	.venv-cuda$(CUDA)/bin/python -m pip install --quiet -r requirements-common.txt $(CUDA_BUILDS_$(CUDA))
	$(UNFORCED) .venv-cuda$(CUDA)/bin/python -m bench.gpu $(ARGS)

paper: .venv/.dev
	$(BIN)/python -m bench.paper $(ARGS)

validate: .venv/.dev
	$(BIN)/python -m bench.validate $(ARGS)
	$(BIN)/python -m bench.leverage

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[demo]'
	touch $@

.venv/.docs: pyproject.toml requirements-docs.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -r requirements-docs.txt
	touch $@

.venv/.dev: pyproject.toml setup.py requirements-common.txt requirements-dev.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -r requirements-dev.txt
	touch $@ .venv/.demo

.venv-floors/.dev: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python .ci/floors.py > $(@D)/floors.txt
	$(@D)/bin/python -m pip install --quiet --no-compile -r $(@D)/floors.txt hypothesis pytest pytest-xdist
	touch $@

.venv-$(OTHER)/.dev:
	$(OTHER_PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile bambi cmdstanpy h5netcdf h5py hypothesis \
		numpyro pyarrow pymc pytest pytest-xdist
	touch $@
