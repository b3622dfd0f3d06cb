# Included by the Makefile, so paths are from the repository's root.

VERSION := $(shell sed -n 's/^appVersion: //p' deploy/chart/Chart.yaml)
# With or without a tag; without one, the version is used.
IMAGE ?= hesrpt
IMAGE_TAG = $(or $(word 2,$(subst :, ,$(notdir $(IMAGE)))),$(VERSION))
IMAGE_REPOSITORY = $(patsubst %:$(IMAGE_TAG),%,$(IMAGE))
IMAGE_REFERENCE = $(IMAGE_REPOSITORY):$(IMAGE_TAG)
DIST ?= dist

# Yours, or else the test control plane's, which is built on first use.
HELM ?= $(or $(shell command -v helm),$(shell $(BIN)/python -m tests.e2e.rig.binaries)/helm)

KIND_CLUSTER ?= hesrpt
KIND_CONFIG ?= deploy/kind.yaml
# A file of its own, so that these targets neither use nor change your current context.
KIND_KUBECONFIG ?= build/kind.kubeconfig
KIND_KUBECTL = kubectl --kubeconfig $(KIND_KUBECONFIG)
KIND_EXAMPLES = manifests/examples/three-jobs.yaml

# What e2e-kind runs its tests under: a Docker engine of their own, or the one that is installed.
KIND_ENGINE ?= private
UNDER_ENGINE_private = $(BIN)/python -m tests.kind.rig
UNDER_ENGINE_installed = env
UNDER_ENGINE = $(or $(UNDER_ENGINE_$(KIND_ENGINE)),$(error KIND_ENGINE must be private or installed))

.PHONY: generate check-generated image push chart kind kind-deploy kind-delete kind-cluster e2e-kind

generate: $(INSTALLED) ## Write install.yaml, the dashboards and the reference pages
	$(BIN)/python -m deploy.generate --helm $(HELM)

check-generated: $(INSTALLED) ## Fail if a generated file is out of date
	$(BIN)/python -m deploy.generate --helm $(HELM) --check

image: ## Build the operator's image, named IMAGE (needs Docker)
	docker build --file deploy/Dockerfile --tag $(IMAGE_REFERENCE) .

push: ## Push IMAGE to its registry
	$(if $(findstring /,$(IMAGE)),,$(error Name your registry: IMAGE=registry.example.com/hesrpt))
	docker push $(IMAGE_REFERENCE)

chart: ## Package the chart into dist/, with IMAGE as its default
	rm -rf $(DIST)/chart
	mkdir -p $(DIST)
	cp -R deploy/chart $(DIST)/chart
	sed -e '/# No image is published/d' -e 's|^  repository: .*|  repository: $(IMAGE_REPOSITORY)|' \
		-e 's|^  tag: .*|  tag: "$(IMAGE_TAG)"|' deploy/chart/values.yaml > $(DIST)/chart/values.yaml
	$(HELM) package $(DIST)/chart --destination $(DIST)

# The examples are made anew, since an installed operator may have run the last ones to their end.
kind: $(INSTALLED) kind-cluster ## Start a dry-run on a kind cluster with three example jobs
	$(KIND_KUBECTL) delete --ignore-not-found -f $(KIND_EXAMPLES)
	$(KIND_KUBECTL) apply -f $(KIND_EXAMPLES)
	$(BIN)/hesrpt run --dry-run --kubeconfig $(KIND_KUBECONFIG) $(RUN_FLAGS)

# Helm will not adopt the CRDs that kubectl applied. The restart picks up a rebuilt image, whose
# name has not changed.
kind-deploy: $(INSTALLED) image kind-cluster ## Build the image, load it into the kind cluster and install it
	kind load docker-image $(IMAGE_REFERENCE) --name $(KIND_CLUSTER)
	$(HELM) upgrade --install hesrpt deploy/chart --kubeconfig $(KIND_KUBECONFIG) \
		--namespace hesrpt-system --create-namespace --set crds.install=false \
		--set-string image.repository=$(IMAGE_REPOSITORY),image.tag=$(IMAGE_TAG)
	$(KIND_KUBECTL) --namespace hesrpt-system rollout restart deployment/hesrpt
	$(KIND_KUBECTL) --namespace hesrpt-system rollout status deployment/hesrpt --timeout 3m

kind-delete: ## Delete the kind cluster
	kind delete cluster --name $(KIND_CLUSTER) --kubeconfig $(KIND_KUBECONFIG)

kind-cluster:
	deploy/kind-up.sh $(KIND_CLUSTER) $(KIND_CONFIG) $(KIND_KUBECONFIG)
	$(KIND_KUBECTL) apply -f manifests/crds/
	@# kubectl wait fails outright on a CRD that has no conditions yet.
	for attempt in 1 2 3 4 5; do \
		$(KIND_KUBECTL) wait --for=condition=Established -f manifests/crds/ && exit; sleep 1; \
	done; exit 1

# The private engine shows the checkout read-only, so pytest can keep no cache in it.
e2e-kind: $(INSTALLED) ## Test the kind targets and the tutorial on real kind (needs Go and root, or KIND_ENGINE=installed)
	$(UNDER_ENGINE) $(BIN)/pytest --verbose --durations 0 -p no:cacheprovider -m kind tests/kind
