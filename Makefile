# Each target sets up what it needs in $(VENV). Only Python 3.11 or later is required.
PYTHON ?= python3
VENV ?= .venv
INSTALL ?= $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test floors lint site manual install clean

# Build, query and compare a small generated community, in demo/.
demo: $(VENV)/.with-plot
	$(VENV)/bin/python workflows/laptop.py demo

test: $(VENV)/.with-test
	$(VENV)/bin/python -m pytest --numprocesses=2 --dist=loadfile $(PYTEST_ARGS)

# The demo and the tests that use S3, with every dependency at the oldest version that pyproject.toml allows.
# Those versions have wheels for Python 3.11 and 3.12.
floors: FLOORS = $(VENV)-floors
floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python tests/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet --disable-pip-version-check uv
	$(FLOORS)/bin/uv pip install --quiet --native-tls --python $(FLOORS)/bin/python --constraint $(FLOORS)/floors.txt --editable '.[test]'
	$(FLOORS)/bin/obikmer build --help > /dev/null
	$(FLOORS)/bin/python workflows/laptop.py $(FLOORS)/demo
	$(FLOORS)/bin/python -m pytest -k s3 $(PYTEST_ARGS)

lint: $(VENV)/.with-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

# The manual, in site/. A broken link is an error.
site: $(VENV)/.with-docs
	$(VENV)/bin/python -m mkdocs build

# Rewrite what the pages take from the program: the options, and the output of each example.
manual: $(VENV)/.with-test
	$(VENV)/bin/python -m docs.tools.commands
	$(VENV)/bin/python -m docs.tools.examples

# Only the command, as $(VENV)/bin/obikmer.
install: $(VENV)/.with-plot

clean:
	rm -rf $(VENV) $(VENV)-floors demo site

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed. Name one: make PYTHON=python3.12 $(MAKECMDGOALS)" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
	@touch $@

# The stem is an extra of pyproject.toml.
$(VENV)/.with-%: pyproject.toml $(VENV)/.created
	$(INSTALL) --editable '.[$*]'
	@touch $@
