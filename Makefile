PYTHON ?= python3
BIN := .venv/bin
# Some machines pin OpenBLAS to an older kernel, which slows the rivals and would flatter us.
OWN_KERNEL := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE

.PHONY: demo test test-lowest reproduce experiments publish bench clean

demo: .venv/with-core  ## small experiments with no download, their figures and a report
	$(BIN)/ihsbench demo

test: .venv/with-dev  ## lint, type-check and test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadfile

test-lowest: | $(BIN)/pip  ## the tests, with the lowest version that pyproject.toml allows of each dependency
	$(PYTHON) -m venv --clear .venv/lowest
	sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install --quiet --constraint .venv/lowest/pins.txt --editable '.[dev]'
	.venv/lowest/bin/pytest -n 2 --dist loadfile

reproduce: .venv/with-peers  ## every experiment that a verdict needs; a missing dataset does not stop the rest
	@$(call run,lasso logistic textbook sketch-error scaling theorem)

experiments: .venv/with-bench  ## every bundled config
	@$(call run,$(basename $(notdir $(wildcard configs/*.yaml))))

run = status=0; \
	for config in $(1); do $(BIN)/ihsbench run $$config || status=1; done; \
	$(BIN)/ihsbench plot results/ && $(BIN)/ihsbench report results/ && exit $$status

publish: .venv/with-bench .venv/adelie/installed  ## rebuild results/published; WITHOUT="year" leaves datasets out, and ONLY="lasso" picks parts
	$(OWN_KERNEL) $(BIN)/python tools/publish.py $(addprefix --without ,$(WITHOUT)) $(addprefix --only ,$(ONLY))

bench: .venv/with-bench .venv/adelie/installed  ## the speed targets; ONLY="dense file" picks groups
	$(OWN_KERNEL) $(BIN)/python -m benchmarks $(ONLY)

clean:  ## free the space of the compiled kernels
	find ihsbench -name __pycache__ -prune -exec rm -r {} +
	rm -rf .pytest_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ihsbench needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/adelie/installed: | $(BIN)/pip  # It needs NumPy 1.
	$(PYTHON) -m venv .venv/adelie
	.venv/adelie/bin/pip install --quiet adelie==1.1.52
	touch $@

.venv/with-%: pyproject.toml setup.py constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.$(if $(filter core,$*),,[$*])'
	touch $@
