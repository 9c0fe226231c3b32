# Each target sets up what it needs in $(VENV). Only Python 3.11 or later is required.
PYTHON ?= python3
VENV ?= .venv
INSTALL ?= $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check

ORACLE_TESTS = tests/kernels --ignore=tests/kernels/test_cache.py --ignore=tests/kernels/test_jit.py tests/index \
	tests/analysis tests/seqio/test_bam.py tests/seqio/test_fuzz.py tests/format/test_frozen.py \
	$(addprefix tests/pipeline/,association binned exports profile query screen shuffle unitigs) \
	$(addprefix tests/pipeline/test_,distance.py estimate.py long_kmers.py superkmers.py)

.PHONY: demo test bounds extras floors lint site manual install clean

# Build, query and compare a small generated community, in demo/.
demo: $(VENV)/.with-plot $(VENV)/.with-serve
	$(VENV)/bin/python workflows/laptop.py demo
	@echo "To search it from a web page, run \`$(VENV)/bin/obikmer serve demo/index\` and open http://127.0.0.1:8000"

test: $(VENV)/.with-test
	$(VENV)/bin/python -m pytest --numprocesses=2 --dist=loadfile $(PYTEST_ARGS)

# The tests that compare kernels with the oracle, with Numba checking every index of an array.
bounds: $(VENV)/.with-test
	NUMBA_BOUNDSCHECK=1 $(VENV)/bin/python -m pytest --numprocesses=2 --dist=loadfile $(ORACLE_TESTS) $(PYTEST_ARGS)

# Each extra that users install, alone in a fresh environment, and then the command that it is documented for.
extras: $(VENV)/.with-test $(VENV)/.with-services
	$(INSTALL) uv
	set -e; for extra in $$($(VENV)/bin/python -c 'from tests.floors import USER_EXTRAS; print(*USER_EXTRAS)'); do \
		$(PYTHON) -m venv --clear --without-pip $(VENV)-extra; \
		$(VENV)/bin/uv pip install --quiet --native-tls --python $(VENV)-extra/bin/python ".[$$extra]"; \
		OBIKMER_TEST_BIN=$$(realpath $(VENV)-extra/bin) $(VENV)/bin/python -m pytest --quiet --extra=$$extra; \
	done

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
	rm -rf $(VENV) $(VENV)-floors $(VENV)-extra demo site

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed. Name one: make PYTHON=python3.12 $(MAKECMDGOALS)" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
	@touch $@

# The stem is an extra of pyproject.toml.
$(VENV)/.with-%: pyproject.toml $(VENV)/.created
	$(INSTALL) --editable '.[$*]'
	@touch $@
