PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PARTS ?= reading store writes parts commands queries service models reconstruction system_wide npl risk_fund \
	bayesian optimising_banks capital_buffers contagion bank_runs rescue

.PHONY: demo test lint bench pins

demo: .venv/has-dask
	@$(BIN)/knockon demo

test: .venv/has-test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder $(ARGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	DENO_NO_UPDATE_CHECK=1 $(BIN)/deno lint --quiet --rules-include=no-undef src/knockon/service/static

bench: .venv/has-test
	@missed=0; for part in $(PARTS); do \
		$(BIN)/python -m benchmarks.$$part || missed=1; done; exit $$missed

# For maintainers; needs uv.
pins:
	uv export --all-extras --no-hashes --no-emit-project --no-header --no-annotate -q -o constraints.txt

.venv/has-%: pyproject.toml constraints.txt
	@echo "Setting up .venv (a minute or two, once)"
	@test -d $(BIN) || $(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }
	@$(BIN)/python -m pip --version >/dev/null 2>&1 || $(BIN)/python -m ensurepip >/dev/null
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_FLAGS) \
		-c constraints.txt -e ".[$*]"
	@touch $@
