# Kafka and Redis are not included. docs/operations.md says what to set first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: tankwatch
resources:
  - namespace.yaml
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
  # With the Prometheus Operator, add pod-monitor.yaml.
configMapGenerator:
  - name: tankwatch
    files: [tankwatch.toml]
images:
  - name: tankwatch
    newTag: 0.3.0
