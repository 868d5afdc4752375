# kubectl apply -k deploy
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - kubernetes/deployment.yaml
  - kubernetes/disruption-budget.yaml
  - kubernetes/service.yaml

images:
  - name: fieldwatch
    newName: fieldwatch # Where you pushed the image.
    newTag: 0.2.0

# A change to either of these renames it, which rolls the replicas.
configMapGenerator:
  - name: fieldwatch-networks
    files:
      - network/network.toml
      - network/sites.csv
  - name: fieldwatch-connections
    literals:
      - FIELDWATCH_KAFKA=kafka:9092
      - FIELDWATCH_REDIS=redis://redis:6379
