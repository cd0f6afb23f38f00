PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test reproduce experiments bench clean

demo: .venv/with-core  ## small experiments with no download, their figures and a report
	$(BIN)/ihsbench demo

test: .venv/with-dev  ## lint, type-check and test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadfile

reproduce: .venv/with-core  ## the paper's two experiments; what could be run is drawn even if a dataset is missing
	@status=0; \
	$(BIN)/ihsbench fetch || status=1; \
	$(BIN)/ihsbench run configs/lasso.yaml || status=1; \
	$(BIN)/ihsbench sketch-error --dataset w8a || status=1; \
	if test -f $${IHSBENCH_DATA:-data}/yearpredictionmsd.zip; then $(BIN)/ihsbench sketch-error --dataset year || status=1; fi; \
	$(BIN)/ihsbench plot results/ || status=1; \
	$(BIN)/ihsbench report results/ || status=1; \
	exit $$status

experiments: .venv/with-peers  ## every config, the race included
	@status=0; \
	for config in configs/*.yaml; do $(BIN)/ihsbench run $$config || status=1; done; \
	$(BIN)/ihsbench plot results/ || status=1; \
	$(BIN)/ihsbench report results/ || status=1; \
	exit $$status

bench: .venv/with-bench .venv/adelie/installed  ## the speed targets; ONLY="dense file" picks groups
	$(BIN)/python -m benchmarks $(ONLY)

clean:  ## forget the compiled kernels
	find ihsbench -name __pycache__ -prune -exec rm -r {} +
	rm -rf .pytest_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ihsbench needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/adelie/installed: | $(BIN)/pip  # It needs NumPy 1.
	$(PYTHON) -m venv .venv/adelie
	.venv/adelie/bin/pip install --quiet adelie==1.1.52
	touch $@

.venv/with-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.$(if $(filter core,$*),,[$*])'
	touch $@
