apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fieldwatch
  labels:
    app.kubernetes.io/name: fieldwatch
spec:
  maxUnavailable: 1
  # While Kafka or Redis is down no replica is ready, and that must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: fieldwatch
