PYTHON ?= python3
BIN := .venv/bin
# Some machines pin OpenBLAS to an older kernel, which slows the rivals and would flatter us.
OWN_KERNEL := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE
IN_PARALLEL := -n 2 --dist loadfile
# Idle BLAS threads would spin, on the core that the other half of the tests needs.
test test-lowest test-sanitized: export OPENBLAS_THREAD_TIMEOUT := 4

.PHONY: demo test test-lowest test-sanitized check-cpp reproduce experiments publish bench

demo: .venv/with-core  ## small experiments with no download, their figures and a report
	$(BIN)/ihsbench demo

test: .venv/with-dev  ## lint, type-check and test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest $(IN_PARALLEL)

test-lowest: | $(BIN)/pip  ## the tests, with the lowest version that pyproject.toml allows of each dependency
	$(PYTHON) -m venv --clear .venv/lowest
	sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install --quiet --constraint .venv/lowest/pins.txt --editable '.[dev]'
	.venv/lowest/bin/pytest $(IN_PARALLEL)

NUMERICAL := $(addprefix tests/,kernels matrices sketches losses problems solvers models)

test-sanitized: .venv/with-dev  ## the numerical tests, under GCC's address and undefined-behaviour sanitizers
	$(BIN)/pip install --quiet --no-deps --force-reinstall --editable . --config-settings cmake.define.IHSBENCH_SANITIZE=ON
	rm .venv/with-*  # The next target then builds the ordinary kernels again.
	LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" ASAN_OPTIONS=detect_leaks=0 \
	$(BIN)/pytest $(IN_PARALLEL) $(NUMERICAL)

check-cpp: .venv/with-dev  ## that Clang compiles the kernels with no warning, for x86-64 and for aarch64
	$(BIN)/pip install --quiet ziglang
	for target in $(foreach k,2 3 4,"x86_64-linux-gnu -mcpu=x86_64_v$(k)") aarch64-linux-gnu; do \
	$(BIN)/python -m ziglang c++ -target $$target -std=c++17 -O1 -Wall -Wextra -Werror -DLEVEL=_checked \
	-isystem $$($(BIN)/python -m nanobind --include_dir) \
	-isystem $$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))') \
	-c cpp/bindings.cpp -o .venv/checked.o || exit; done

reproduce: .venv/with-peers  ## every experiment that a verdict needs; a missing dataset does not stop the rest
	@echo "This takes about 45 minutes on two cores. Figures 1 and 2 come first, in about 10."
	@status=0; \
	$(call run,configs/lasso.yaml); $(BIN)/ihsbench plot results/lasso; \
	$(BIN)/ihsbench sketch-error --dataset w8a || status=1; $(BIN)/ihsbench plot results/sketch-error; \
	$(call run,$(patsubst %,configs/%.yaml,logistic textbook sketch-error scaling theorem)); \
	$(call finish,results)

experiments: .venv/with-bench  ## every bundled config but the speed targets
	@status=0; $(call run,$(wildcard configs/*.yaml)); $(call finish,results)

bench: .venv/with-adelie  ## the speed targets, in hours; ONLY="fit-lasso cliffs" picks configs
	@status=0; for name in $(or $(ONLY),$(basename $(notdir $(wildcard configs/speed/*.yaml)))); do \
	$(OWN_KERNEL) $(BIN)/ihsbench run $$name --out results/speed/$$name --force || status=1; done; \
	$(call finish,results/speed)

publish: .venv/with-adelie  ## rebuild results/published; WITHOUT="year" leaves datasets out, and ONLY="lasso" picks configs
	$(OWN_KERNEL) $(BIN)/python tools/publish.py $(addprefix --without ,$(WITHOUT)) $(addprefix --only ,$(ONLY))

run = for config in $(1); do $(BIN)/ihsbench run $$config || status=1; done
finish = $(BIN)/ihsbench plot $(1) && $(BIN)/ihsbench report $(1) && exit $$status

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ihsbench needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/with-adelie: .venv/with-bench  # It asks for NumPy 1, but runs on NumPy 2.
	$(BIN)/pip install --quiet --no-deps adelie==1.1.52
	touch $@

.venv/with-%: pyproject.toml constraints.txt CMakeLists.txt $(wildcard cpp/*.h cpp/*.cpp) | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.$(if $(filter core,$*),,[$*])'
	touch $@
