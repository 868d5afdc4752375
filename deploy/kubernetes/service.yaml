# For finding the replicas. One that is not ready is the one whose metrics matter most.
apiVersion: v1
kind: Service
metadata:
  name: fieldwatch
  labels:
    app.kubernetes.io/name: fieldwatch
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: fieldwatch
  ports:
    - { name: http, port: 9464, targetPort: http }
