# Each target makes the virtual environment that it needs, and rebuilds it when the source changes.
PYTHON ?= python3
SOURCES := pyproject.toml CMakeLists.txt \
	$(shell find cpp python R-bridge/dpchisq_r -type f -not -path '*/__pycache__/*')
CPP := $(filter %.cpp %.hpp,$(SOURCES))
BIN := .venv/bin
# rpy2 cannot be installed without R. The tests that need it then skip.
R_EXTRA := $(shell command -v R > /dev/null && echo ,r)

.PHONY: demo test test-r lint benchmark experiments clean

demo: .venv-demo/installed
	.venv-demo/bin/dpchisq --version
	.venv-demo/bin/dpchisq independence examples/berkeley.csv \
		--rows gender=Male,Female --columns decision=Admitted,Rejected --epsilon 1
	.venv-demo/bin/dpchisq gof examples/weldon.csv --count-column count \
		--column fives_and_sixes=0,1,2,3,4,5,6,7,8,9,10+ --rescale \
		--p0 4096,24576,67584,112640,126720,101376,59136,25344,7920,1760,289 --epsilon 1

test: .venv/installed
	$(BIN)/pytest

test-r: .venv/installed
	rm -rf build/r && mkdir -p build/r
	cd build/r && R CMD build ../../R-bridge/package
	cd build/r && RETICULATE_PYTHON="$(CURDIR)/$(BIN)/python" R CMD check --no-manual dpchisq_*.tar.gz
	! grep -E '^Status:.*(ERROR|WARNING)' build/r/dpchisq.Rcheck/00check.log

lint: .venv/linters
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP)
	$(BIN)/cmake -S . -B build/tidy -DPython_EXECUTABLE="$(CURDIR)/$(BIN)/python" \
		-Dpybind11_DIR="$$($(BIN)/python -m pybind11 --cmakedir)" > /dev/null
	printf '%s\n' $(filter %.cpp,$(CPP)) | xargs -n 1 -P 2 $(BIN)/clang-tidy -p build/tidy --quiet \
		--extra-arg=-Wno-ignored-optimization-argument

benchmark: .venv/peers
	for name in monte_carlo quadform reading; do $(BIN)/python benchmarks/$$name.py || exit; done

experiments: .venv/installed
	$(BIN)/python benchmarks/experiments.py

clean:
	rm -rf .venv .venv-demo build dist

.venv-demo/installed: $(SOURCES)
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet .
	touch $@

.venv/installed: $(SOURCES)
	$(PYTHON) -m venv $(@D)
	$(BIN)/pip install --quiet ".[test,plot,files,dask$(R_EXTRA)]"
	touch $@

.venv/linters: .venv/installed
	$(BIN)/pip install --quiet $$($(BIN)/python .ci/requirements.py lint build)
	touch $@

.venv/peers: .venv/installed
	$(BIN)/pip install --quiet $$($(BIN)/python .ci/requirements.py benchmark)
	touch $@
