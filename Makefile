PYTHON ?= python3
# Home Assistant needs Python 3.13. The variable makes pyenv, where it is used, pick that one.
PYTHON_313 ?= PYENV_VERSION=3.13 python3.13

.PHONY: demo install light test-light docs docs-site docs-checks reference test test-integrations test-closed-loop test-home-assistant

install: .venv/installed

# For small computers: no torch, Dask or SCIP.
light:
	$(PYTHON) -m venv --clear .venv-light
	PIP_QUIET=1 sh deploy/install-light.sh .venv-light/bin/python

demo: .venv/installed
	.venv/bin/wattahead demo --out out/demo

test: .venv-test/installed .venv-test/emhass
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports
# The tests start hundreds of processes, which PYTHONDONTWRITEBYTECODE would slow by a second each.
	.venv-test/bin/python -m compileall -q wattahead $(addprefix wattahead/,features models mpc pipelines)
	EMHASS_PATH='$(CURDIR)/.venv-test/emhass' .venv-test/bin/pytest -q -n 2 --dist loadfile

# Builds the manual into out/docs, beside the checks of its reference pages and its tutorials.
docs: .venv-docs/installed
	OMP_NUM_THREADS=1 $(MAKE) --jobs 2 --output-sync docs-site docs-checks

docs-site: .venv-docs/installed
	rm -rf out/docs out/docs-work
	.venv-docs/bin/sphinx-build --quiet --fail-on-warning --conf-dir docs/tooling \
		--doctree-dir out/docs-work/doctrees . out/docs-work/html
	mv out/docs-work/html out/docs
	@echo 'Open out/docs/index.html'

docs-checks: .venv-docs/installed
	.venv-docs/bin/python -m pytest -q tests/docs

# Writes docs/reference anew from the code.
reference: .venv-test/installed
	.venv-test/bin/python -m docs.tooling.reference

# Each of these keeps about one core busy.
test-integrations: .venv-test/installed
	OMP_NUM_THREADS=1 $(MAKE) --jobs 2 --output-sync test-closed-loop test-home-assistant test-light

test-light: .venv-test/installed light
	LIGHT_PYTHON='$(CURDIR)/.venv-light/bin/python' .venv-test/bin/pytest -q -rP tests/light

# A week through the live service and simulated inverters.
test-closed-loop: .venv-test/installed
	.venv-test/bin/pytest -q -rP --show-capture stdout tests/closed_loop

# Home Assistant opens multicast DNS, so it runs in a network namespace that has only loopback.
test-home-assistant: .venv-test/installed .venv-home-assistant/installed
	HASS='$(CURDIR)/.venv-home-assistant/bin/hass' unshare --net $$([ $$(id -u) = 0 ] || echo --map-root-user) \
		sh -c 'PATH="$$PATH:/usr/sbin"; ip link set lo up && .venv-test/bin/pytest -q tests/home_assistant'

.venv-home-assistant/installed: tests/home_assistant/requirements.txt
	$(PYTHON_313) -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --no-deps --no-compile --requirement $<
	touch $@

# It sees the tests' packages, but is kept apart so that it can be installed while they run.
.venv-docs/installed: docs/tooling/requirements.txt | .venv-test/installed
	$(PYTHON) -m venv --clear --without-pip $(@D)
	cd $(@D)/lib/python* && \
		echo "import site; site.addsitedir('$(CURDIR)/.venv-test/lib/$${PWD##*/}/site-packages')" \
		> site-packages/tests.pth
	$(@D)/bin/python -m pip install --quiet --no-compile --constraint constraints.txt --requirement $<
	touch $@

.venv/installed: TARGET = .
.venv-test/installed: TARGET = .[dev]
.venv/installed .venv-test/installed: pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Wattahead needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D)
	[ -n '$(CUDA)' ] || sh deploy/install-cpu-torch.sh $(@D)/bin/python
	$(@D)/bin/pip install --quiet --constraint constraints.txt --editable '$(TARGET)'
	touch $@

# EMHASS's optimiser needs only these beyond what is installed; all that it asks for is a gigabyte.
.venv-test/emhass: | .venv-test/installed
	.venv-test/bin/pip install --quiet --no-deps --target $@ \
		emhass==0.18.7 aiofiles==25.1.0 orjson==3.13.0 pytz==2026.6
