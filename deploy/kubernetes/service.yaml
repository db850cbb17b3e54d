# For Prometheus, which must reach each worker, also one that is not ready.
apiVersion: v1
kind: Service
metadata:
  name: ffsar
  labels:
    app.kubernetes.io/name: ffsar
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: ffsar
  ports:
    - name: metrics
      port: 9108
      targetPort: metrics
