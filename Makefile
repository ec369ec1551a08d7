PYTHON ?= python3
BIN := .venv/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST = $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-slow lint docs bench gpu-compile papers pins

demo: .venv/test
	$(BIN)/weibull-jax study examples/study.toml --out build/demo --overwrite
	$(BIN)/weibull-jax fit examples/generator_fans.csv

test: .venv/test
	$(PYTEST) -m "not slow"

test-slow: .venv/test
	$(PYTEST) -m slow

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/docs
	$(BIN)/python -m docs.site.build

bench: .venv/bench
	$(BIN)/python -m benchmarks.run $(ONLY)

# The CUDA plug-in stays out of .venv, where JAX would look for a GPU at every start.
gpu-compile: .venv/test
	V=$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)'); test -d build/cuda-$$V || \
		$(INSTALL) --no-deps --target build/cuda-$$V jax-cuda13-pjrt==$$V jax-cuda13-plugin==$$V; \
		PYTHONPATH=build/cuda-$$V $(BIN)/python -m benchmarks.gpu_compile

papers: .venv/test
	$(BIN)/python -m experiments.papers

pins: | $(BIN)/python
	$(INSTALL) uv
	head -n 2 constraints.txt > .venv/pins
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-annotate --no-header \
		--extra test --extra lint --extra docs pyproject.toml >> .venv/pins
	mv .venv/pins constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

# Each file records that the extra of its name is installed.
.venv/test .venv/lint .venv/docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --constraint constraints.txt --editable ".[$(@F)]"
	@touch $@

# The benchmarks' rivals need an older pandas than is pinned, so only they are left to pip.
.venv/bench: .venv/test
	$(INSTALL) --editable ".[bench]"
	@touch $@
