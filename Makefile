# Every target sets up what it needs in .venv. It takes Python 3.10+ and a C++17 compiler.
PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
# Without bytecode, each process that a test starts would compile SciPy anew.
unexport PYTHONDONTWRITEBYTECODE
BIN := .venv/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check install --no-compile
# Building in the venv and in one folder lets a change recompile only its own files.
INSTALL := PATH="$(CURDIR)/$(BIN):$$PATH" $(PIP) --no-build-isolation
WERROR ?= OFF
RELEASE_OPTIONS := -Cbuild-dir=build/release -Ccmake.define.KALSCAT_WERROR=$(WERROR)
RELEASE := $(INSTALL) $(RELEASE_OPTIONS)
CPP := $(shell find cpp -name '*.?pp')
SOURCES := $(CPP) $(shell find python cmake -name '*.py*' ! -name '*.pyc' -o -name '*.cmake') \
	CMakeLists.txt pyproject.toml
CORE_TESTS := $(addprefix tests/forward/test_,forward.py strong_media.py bindings.py jacobian.py volumes.py superposition.py batches.py equations.py) \
	tests/inverse/test_literal.py
SANITIZERS_address := address,undefined
SANITIZERS_thread := thread
RUNTIME_address := libasan.so
RUNTIME_thread := libtsan.so
FRAMEWORKS := build/frameworks
# Tests run side by side, so each keeps to one core unless it asks for more.
pytest = OMP_NUM_THREADS=1 $(1)/python -m pytest -n auto --maxprocesses 4 --dist worksteal
library = $(shell $(CXX) -print-file-name=$(1))

.PHONY: demo test test-slow test-frameworks test-lowest lint bench bench-frameworks trials compare accuracy paper head pictures wheel check-installs check-conda sanitize clean

demo: .venv/.kalscat
	$(BIN)/kalscat demo

test: .venv/.test
	$(call pytest,$(BIN)) -m "not slow" $(ARGS)

test-slow: .venv/.test
	$(call pytest,$(BIN)) -m slow $(ARGS)

test-frameworks: $(FRAMEWORKS)/.kalscat
	$(call pytest,$(FRAMEWORKS)/bin) tests/frameworks $(ARGS)

# Everything that pyproject.toml gives a lower bound is installed at that bound.
test-lowest:
	rm -rf build/lowest
	$(OLDEST_PYTHON) -m venv build/lowest
	grep -oE '"[a-z][a-z0-9-]*(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | tr -d '"' | sed 's/>=/==/' \
		> build/lowest/pins.txt
	build/lowest/bin/pip --quiet install -r build/lowest/pins.txt cmake ninja
	PATH="$(CURDIR)/build/lowest/bin:$$PATH" pip --quiet install --no-build-isolation \
		-r build/lowest/pins.txt ".[test,dask]"
	$(call pytest,build/lowest/bin) $(ARGS)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(CPP)
	mkdir -p build/tidy
	@# clang-tidy does not know these flags of GCC's.
	sed -E 's/ -f(cx-limited-range|no-fat-lto-objects)//g' build/release/compile_commands.json \
		> build/tidy/compile_commands.json
	echo $(filter %.cpp,$(CPP)) | xargs -n 1 -P "$$(getconf _NPROCESSORS_ONLN)" \
		$(BIN)/clang-tidy --quiet -p build/tidy

bench: .venv/.bench
	$(BIN)/python -m pytest bench $(ARGS)

bench-frameworks: $(FRAMEWORKS)/.kalscat
	$(FRAMEWORKS)/bin/python -m pytest bench/test_learning_speed.py $(ARGS)

trials: .venv/.test
	PYTHONPATH=tests $(BIN)/python bench/trials.py $(ARGS)

compare: .venv/.bench
	PATH="$(CURDIR)/$(BIN):$$PATH" python bench/compare.py $(or $(REV),$(error name a commit: REV=...)) $(ARGS)

accuracy: .venv/.kalscat
	PYTHONPATH=tests $(BIN)/python bench/accuracy.py

paper: .venv/.kalscat
	PYTHONPATH=tests $(BIN)/python bench/paper_experiment.py $(ARGS)

head: .venv/.kalscat
	PYTHONPATH=tests $(BIN)/python bench/head_phantom.py $(ARGS)

pictures: $(FRAMEWORKS)/.kalscat
	$(FRAMEWORKS)/bin/python tests/manual.py $(ARGS)

wheel: .venv/.wheel
	rm -rf dist build/unrepaired
	$(BIN)/python -m build --outdir build/unrepaired
	PATH="$(CURDIR)/$(BIN):$$PATH" auditwheel repair --wheel-dir dist build/unrepaired/*.whl
	mv build/unrepaired/*.tar.gz dist

check-installs: wheel check-conda
	set -e; for source in "$(CURDIR)"/dist/* "git+file://$(CURDIR)"; do \
		place=$$(mktemp -d); $(PYTHON) -m venv "$$place"; \
		(cd "$$place"; bin/pip --quiet install "$$source"; bin/kalscat demo); rm -rf "$$place"; \
	done

# MKL is the harder case: it has functions of FFTW's names, and limits of its own for threads.
check-conda:
ifeq ($(shell command -v micromamba),)
	@echo "micromamba was not found, so the install in a conda environment is not checked"
else
	rm -rf build/conda
	micromamba create --quiet --yes --prefix "$(CURDIR)/build/conda" --override-channels \
		--channel conda-forge python=3.12 pip fftw numpy scipy threadpoolctl \
		$(if $(filter Linux-x86_64,$(shell uname -s)-$(shell uname -m)),"libblas=*=*mkl")
	build/conda/bin/pip --quiet install ".[test]"
	cd build/conda && bin/kalscat demo
	build/conda/bin/python -m pytest tests/machine/test_conda.py tests/machine/test_threads.py
endif

sanitize: sanitize-address sanitize-thread

# Python itself is not instrumented, so the runtime is preloaded and leaks are not tracked.
# The larger tests of strong media would take too long there.
sanitize-%: .venv/.test
	$(INSTALL) --no-deps --upgrade --target build/site-$* \
		-Cbuild-dir=build/$* -Ccmake.define.KALSCAT_SANITIZE=$(SANITIZERS_$*) .
	PYTHONPATH=build/site-$* OPENBLAS_NUM_THREADS=1 \
		LD_PRELOAD="$(call library,$(RUNTIME_$*)):$(call library,libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 TSAN_OPTIONS=halt_on_error=1:die_after_fork=0 \
		$(BIN)/python -m pytest --capture=sys -k "not whole and not 50_wave and not unresolved and not long_sim and not other_proc and not miepython and not second_order and not large_strong" $(CORE_TESTS) $(ARGS)

clean:
	rm -rf .venv build dist

.venv/.tools: Makefile
	$(PYTHON) -m venv .venv
	$(PIP) "scikit-build-core>=1.0" pybind11 cmake ninja "pyfftw; sys_platform == 'linux'"
	touch $@

.venv/.kalscat: .venv/.tools $(SOURCES)
	$(RELEASE) .
	touch $@

.venv/.test .venv/.bench: .venv/.%: .venv/.tools $(SOURCES)
	$(RELEASE) ".[$*,dask]"
	touch $@ .venv/.kalscat

.venv/.lint: .venv/.test
	$(PIP) ruff==0.17.8 mypy==2.5.0 clang-format==23.1.5 clang-tidy==23.1.7 \
		import-linter==2.18 scipy-stubs types-tqdm
	touch $@

.venv/.wheel: .venv/.tools
	$(PIP) build auditwheel patchelf
	touch $@

# PyPI's PyTorch brings gigabytes of CUDA, so its CPU build comes from conda-forge.
$(FRAMEWORKS)/.libraries: Makefile
	@command -v micromamba > /dev/null || { echo "this target needs micromamba"; exit 1; }
	rm -rf $(FRAMEWORKS)
	micromamba create --quiet --yes --prefix "$(CURDIR)/$(FRAMEWORKS)" --override-channels \
		--channel conda-forge pip "pytorch=2.13=cpu*" "torchvision=*=cpu*" \
		"python=$$($(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')"
	$(FRAMEWORKS)/bin/pip --quiet install deepinv==0.5.0 jax==0.10.2 pytest-benchmark
	touch $@

# It has the venv's version of Python, so the core is not compiled again.
$(FRAMEWORKS)/.kalscat: $(FRAMEWORKS)/.libraries .venv/.kalscat
	rm -rf build/frameworks-wheel
	PATH="$(CURDIR)/$(BIN):$$PATH" pip --quiet wheel --no-deps --no-build-isolation $(RELEASE_OPTIONS) \
		--wheel-dir build/frameworks-wheel .
	$(FRAMEWORKS)/bin/pip --quiet install --force-reinstall --no-deps build/frameworks-wheel/*.whl
	$(FRAMEWORKS)/bin/pip --quiet install "$$(echo build/frameworks-wheel/*.whl)[test,torch,jax,deepinv]"
	touch $@
