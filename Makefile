# Each target first sets up what it needs, in .venv.
PYTHON ?= python3
# The extra that brings CuPy and NVRTC for the tests: cuda12, cuda13, or nothing.
CUDA ?= $(if $(filter Linux,$(shell uname)),cuda12)
# More arguments for the benchmark, such as models to draw.
ARGS ?=

BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
NATIVE := CMakeLists.txt $(wildcard cuda_kernels/shared/* cuda_kernels/cpu/*)
KERNELS = $(shell find cuda_kernels tests -name '*.cu' -o -name '*.h' -o -name '*.cpp')
# A build folder that stays, so that only what changed is compiled again.
BUILD := --no-build-isolation -Cbuild-dir=build/native $(if $(CI),-Ccmake.define.CUVIS_WERROR=ON)
comma := ,

.PHONY: demo test lint test-isas test-installs sanitize portability bench pictures clean

demo: .venv/.installed
	$(BIN)/cuvis render propeller -o demo.png
	@echo "Wrote demo.png"

test: .venv/.developing
	$(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/.developing
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(KERNELS)

test-isas: .venv/.developing
	.ci/isas

test-installs: .venv/.developing
	.ci/installs wheel no-compiler sdist git

sanitize: .venv/.developing
	.ci/sanitize address,undefined
	.ci/sanitize thread

portability: .venv/.developing
	.ci/portability

bench: .venv/.developing
	$(BIN)/python -m benchmarks $(ARGS)

pictures: .venv/.developing
	$(BIN)/python docs/make_pictures.py
	$(BIN)/python docs/make_lab_plots.py

clean:
	rm -rf .venv build demo.png

.venv/.tools:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade pip scikit-build-core nanobind cmake ninja setuptools wheel
	touch $@

.venv/.installed: .venv/.tools pyproject.toml $(NATIVE)
	@echo "Compiling the cpu backend, which takes a few minutes the first time"
	$(BIN)/pip install --quiet $(BUILD) --editable .
	$(BIN)/python -m compileall -q cuvis cli
	touch $@

.venv/.developing: .venv/.installed
	$(BIN)/pip install --quiet --prefer-binary $(BUILD) --editable ".[dev,formats,lab,cluster$(if $(CUDA),$(comma)$(CUDA))]" \
		--constraint tests/constraints.txt
	touch $@
