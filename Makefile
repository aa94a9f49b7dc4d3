# Every target sets up what it needs in .venv, at the versions pinned in constraints.txt.
PYTHON ?= python3
CONFIG ?= config/config.yaml
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: install study test test-lowest lint docs references bench pins

install: .venv/with-dask  ## the seisfill command, as .venv/bin/seisfill

study: .venv/with-study  ## the study; CONFIG=config/paper.yaml for the paper's size
	@config=$$(.venv/bin/python -m seisfill.study.config_file "$(CONFIG)") && \
	if grep -Eiq '^[^#]*enabled"?: *(true|yes|on)' "$$config"; then $(MAKE) -s .venv/with-wave; fi && \
	.venv/bin/snakemake --cores 20 --configfile "$$config"

test: .venv/with-study,dask,test .venv/with-wave
	.venv/bin/python -m compileall -q src
	OPENBLAS_NUM_THREADS=1 .venv/bin/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test-lowest: .venv/pyvenv.cfg  ## the tests at the lowest versions that pyproject.toml allows
	.venv/bin/pip install --quiet uv
	.venv/bin/uv venv --quiet --clear --python .venv/bin/python --seed build/lowest
	.venv/bin/uv pip install --quiet --python build/lowest --resolution lowest-direct \
		--editable ".[study,dask,test,wave]"
	PATH="$(CURDIR)/build/lowest/bin:$$PATH" OPENBLAS_NUM_THREADS=1 \
		pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/with-study,dask,test
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/snakefmt --check Snakefile workflow
	.venv/bin/snakemake --lint

docs: .venv/with-docs  ## the manual with its gallery, as build/site/index.html
	OPENBLAS_NUM_THREADS=1 .venv/bin/mkdocs build

references: .venv/with-study,dask,test  ## renew the figures that the tests compare with
	PYTHONPATH=tests .venv/bin/python -m study.regression

bench: .venv/with-bench  ## measure everything in docs/benchmarks.md, into results/benchmarks/
	.venv/bin/python -m benchmarks

pins: .venv/pyvenv.cfg  ## renew constraints.txt
	.venv/bin/pip install --quiet uv
	.venv/bin/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--upgrade --no-header --no-annotate --quiet --output-file constraints.txt

.PRECIOUS: .venv/pyvenv.cfg
.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("seisfill needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	.venv/bin/pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@
