PYTHON ?= python3

.PHONY: demo test

demo: .venv/installed
	.venv/bin/wattahead demo --out out/demo

test: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports
	.venv-test/bin/pytest -q -n 2 --dist loadfile

.venv/installed: TARGET = .
.venv-test/installed: TARGET = .[dev]
.venv/installed .venv-test/installed: pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Wattahead needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --constraint constraints.txt --editable '$(TARGET)'
	touch $@
