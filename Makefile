PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench generate

demo: .venv/installed-base
	$(BIN)/spa-gen generate specs/poisson_gamma.toml -o build/demo
	PYTHONPATH=build/demo $(BIN)/python docs/demo.py

# Many tests start Python anew, and would each compile the package if no bytecode were kept.
test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto --dist worksteal $(OPTIONS)

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks $(ONLY)

generate: .venv/installed-base
	$(BIN)/spa-gen generate specs/*.toml
	$(BIN)/python docs/write_reference.py

.venv/installed-%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".$(if $(filter base,$*),,[$*])"
	touch $@
