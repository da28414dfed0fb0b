PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test quick lint installed deploy-check image-check chaos mutants accuracy benchmarks generate

demo: .venv/.base
	$(BIN)/tankwatch demo

test: .venv/.test
	$(BIN)/pytest -n 2

# No server and no long simulation, for use while editing.
quick: .venv/.test
	$(BIN)/pytest -n 2 -q tests/estimate tests/files/test_reading.py tests/files/test_vendor_exports.py \
		$(addprefix tests/pipeline/test_,$(addsuffix .py,envelopes forecourt merge messages reconcile corrections))

mutants: .venv/.test
	$(BIN)/python -m benchmarks.mutants

# Every fault, not only the quick ones.
chaos: .venv/.test
	$(BIN)/pytest -n 2 -m '' tests/service/test_faults.py tests/service/test_incidents.py tests/service/test_brokers.py \
		tests/service/test_failover.py tests/service/test_backfill.py tests/pipeline/test_determinism.py

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/kubernetes-validate --strict $(filter-out %/kustomization.yaml %/pod-monitor.yaml,$(wildcard deploy/kubernetes/*.yaml))

# Neither tool needs a container engine or a cluster.
deploy-check: .venv/.lint .cache/bin/kustomize .cache/bin/compose-spec
	.cache/bin/kustomize build deploy/kubernetes > .cache/kubernetes.yaml
	$(BIN)/kubernetes-validate --strict .cache/kubernetes.yaml
	.cache/bin/compose-spec docker-compose.yml > .cache/compose.yaml

# It needs buildah and root, and no container engine or registry.
image-check: .venv/.test
	$(BIN)/python -m scripts.image_check

# The Dockerfile's install step in a new environment, then the demo from outside the checkout.
installed:
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && mkdir $$folder/src \
	&& cp -R pyproject.toml constraints.txt README.md service $$folder/src && cd $$folder/src \
	&& $(PYTHON) -m venv ../venv && ../venv/bin/pip install --quiet --constraint constraints.txt . \
	&& cd .. && rm -r src && venv/bin/tankwatch demo --json > alerts && grep -q '"reason": "sudden_loss"' alerts

accuracy: .venv/.test .venv/.vae
	$(BIN)/python -m benchmarks.accuracy $(if $(HASC),--hasc $(HASC)) $(if $(FLEET),--fleet $(FLEET)) \
		$(if $(BOOKS),--books $(BOOKS))

benchmarks: .venv/.test .cache/quix .cache/release-0.1
	$(BIN)/python -m benchmarks.detector
	$(BIN)/python -m benchmarks.throughput
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.site_size
	$(BIN)/python -m benchmarks.replay_memory
	$(BIN)/python -m benchmarks.soak

# The schemas, the metrics page and the dashboards.
generate: .venv/.base
	$(BIN)/python -m scripts.generate

.venv/.base: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("Tankwatch needs Python 3.11 or later" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	@touch $@

.venv/.test .venv/.lint .venv/.vae: .venv/.%: .venv/.base
	$(INSTALL) --editable '.[$*]'
	@touch $@

.cache/bin/kustomize:
	GOBIN=$(abspath $(@D)) go install sigs.k8s.io/kustomize/kustomize/v5@v5.4.3

.cache/bin/compose-spec:
	GOBIN=$(abspath $(@D)) go install github.com/compose-spec/compose-go/v2/cmd@v2.4.1
	mv $(@D)/cmd $@

.cache/release-0.1:
	mkdir -p $@
	git archive db85153 service | tar -x -C $@

.cache/quix:
	$(PYTHON) -m venv $@
	$@/bin/python -m pip install --quiet quixstreams==3.28.1
