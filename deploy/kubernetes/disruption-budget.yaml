apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ffsar
spec:
  maxUnavailable: 1
  # No worker is ready while Kafka is away, which must not block the draining of a node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: ffsar
