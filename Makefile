PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

# Public traces and upstream CRDs, if they lie beside the checkout. See docs/development.md.
export HESRPT_DATA ?= $(abspath $(wildcard ../shared/data))

# On cgroup v2, systemd must hand over the controllers that a kubelet needs.
DELEGATE := $(and $(wildcard /sys/fs/cgroup/cgroup.controllers),$(wildcard /run/systemd/system),\
  systemd-run --quiet --scope --property Delegate=yes)

NEED_DATA := schedule_quality lost_work estimates teams gpu_types rented wrong_estimates replay_scale
BENCH ?= decision_speed constrained oracle optimum backlog packing readers $(NEED_DATA) cluster_speed commands chaos training elastic_overhead

.DEFAULT_GOAL := help
.PHONY: help demo test test-frameworks e2e e2e-versions e2e-nodes e2e-controllers cluster cluster-nodes
.PHONY: bench mutants check-package lint format

help: ## List the targets
	@grep -hE '^[a-z0-9-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:.*## /\t/' | expand -t 17

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hesrpt needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@

demo: $(INSTALLED) ## Watch the operator on a simulated cluster
	$(BIN)/hesrpt demo

test: $(INSTALLED) ## Run the tests that need no cluster
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4

test-frameworks: $(INSTALLED) ## Run hesrpt.elastic's tests under PyTorch, transformers and Lightning
	$(BIN)/python -m tests.frameworks

e2e: $(INSTALLED) ## Run the tests on a real control plane, building it first if need be (needs Go)
	$(BIN)/python -m tests.e2e.rig.binaries
	$(BIN)/pytest --quiet -m e2e tests/e2e tests/kube --numprocesses 2 --dist worksteal

e2e-versions: $(INSTALLED) ## Run a job's life on each older Kubernetes (needs Go). VERSIONS="1.29 ..." picks some
	$(BIN)/python -m tests.e2e.rig.binaries
	versions=$$($(BIN)/python -m tests.e2e.rig.servers $(VERSIONS)) && \
	  HESRPT_VERSIONS=$$versions $(BIN)/pytest --verbose -m versions tests/versions

e2e-nodes: $(INSTALLED) ## Run the tests in real containers, on real kubelets (needs Go and root)
	$(BIN)/python -m tests.nodes.rig.parts
	$(DELEGATE) $(BIN)/pytest --quiet -m nodes tests/nodes

e2e-controllers: $(INSTALLED) ## Run the tests with Kubeflow, KubeRay, LWS, JobSet, Dask and Karpenter (needs Go and root)
	$(BIN)/python -m tests.controllers.rig.upstream
	unshare --net $(BIN)/pytest --quiet -m controllers tests/controllers

cluster-nodes: $(INSTALLED) ## Run a cluster of real kubelets, with the chart (needs Go and root)
	@$(DELEGATE) $(BIN)/python -m tests.nodes.rig

cluster: $(INSTALLED) ## Run a real control plane with 16 nodes and no containers (needs Go)
	@$(BIN)/python -m tests.e2e.rig

bench: $(INSTALLED) ## Run every benchmark; takes over an hour. BENCH="name ..." picks some
	@set -e; for name in $(BENCH); do \
	  case " $(NEED_DATA) " in *" $$name "*) data="$(HESRPT_DATA)" ;; *) data=none ;; esac; \
	  echo; echo "## $$name"; echo; \
	  if [ "$$data" = none ]; then $(BIN)/python -m benchmarks.$$name; \
	  elif [ -n "$$data" ]; then $(BIN)/python -m benchmarks.$$name "$$data"; \
	  else echo "Not run: it needs the public data. Set HESRPT_DATA to its folder."; fi; \
	done

mutants: $(INSTALLED) ## See how many of 300 planted faults the quick tests catch. SEED picks them
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev,mutants]'
	$(BIN)/python -m tests.mutants --seed $(or $(SEED),0)

check-package: $(INSTALLED) ## Install the wheel and the git URL elsewhere, and run them
	.ci/check-package

lint: $(INSTALLED) ## Run ruff, mypy and the import contracts
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: $(INSTALLED) ## Format the code
	$(BIN)/ruff check --fix --quiet .
	$(BIN)/ruff format .

-include deploy/deploy.mk
