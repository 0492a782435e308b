PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

# For test-gpu: 12 or 13, the driver's CUDA version.
CUDA ?= $(shell nvidia-smi 2>/dev/null | grep -q 'CUDA.*Version: 13' && echo 13 || echo 12)
# For bench: rebop needs Python 3.12 or later.
PEER_PYTHON ?= $(shell for p in $(PYTHON) python3.13 python3.12 python3.14 $(HOME)/.pyenv/versions/3.1[2-9]*/bin/python; \
	do $$p -c 'import sys; assert sys.version_info >= (3, 12)' 2>/dev/null && echo $$p && break; done)

BENCHMARKS ?= speed scaling costs delays leaping master design kernel_report published_models corpus stochastic_suite

.PHONY: run test test-gpu test-lowest bench docs clean

run: .venv/.run
	$(BIN)/gpussa paper

# The two workers fill two cores, so threads of BLAS would only wait for each other.
test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 -q

# In an environment of its own, since only one build of CuPy can be installed at a time.
test-gpu:
	test -d .venv-gpu || $(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/python -m pip install --quiet --disable-pip-version-check -e '.[test,cuda$(CUDA)]'
	.venv-gpu/bin/python benchmarks/gpu_report.py

# The oldest versions that pyproject.toml allows.
test-lowest: .venv/.run
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --allow-existing --seed --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct -e '.[test,test-cuda]'
	.venv-lowest/bin/pytest -n 2 -q

bench: .venv/.test .venv-peers/.installed
	for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || exit; done

docs: .venv/.run
	$(BIN)/python docs/reference.py

clean:
	rm -rf .venv .venv-* out

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gpussa needs Python 3.11 or later: try make PYTHON=python3.13")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(INSTALL) -e '.[test,test-cuda]'
	touch $@ .venv/.run

.venv-peers/.installed: benchmarks/peers.txt
	@test -n "$(PEER_PYTHON)" || { echo "The peers need Python 3.12 or later: try make bench PEER_PYTHON=..."; exit 1; }
	$(PEER_PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	touch $@
