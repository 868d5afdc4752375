apiVersion: apps/v1
kind: Deployment
metadata:
  name: fieldwatch
  labels:
    app.kubernetes.io/name: fieldwatch
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  # Time for a new replica to be assigned a network, and to fail at it, before an old one goes.
  minReadySeconds: 15
  selector:
    matchLabels:
      app.kubernetes.io/name: fieldwatch
  template:
    metadata:
      labels:
        app.kubernetes.io/name: fieldwatch
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: fieldwatch
      containers:
        - name: fieldwatch
          image: fieldwatch
          args: [run, network.toml]
          envFrom:
            - configMapRef: { name: fieldwatch-connections }
          env:
            # Otherwise the filter starts a thread for each core of the node.
            - name: NUMBA_NUM_THREADS
              valueFrom:
                resourceFieldRef: { resource: requests.cpu }
          ports:
            - { name: http, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          # No CPU limit: throttling would delay the heartbeats to Kafka along with the filter.
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - { name: networks, mountPath: /etc/fieldwatch, readOnly: true }
            - { name: secrets, mountPath: /run/secrets/fieldwatch, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: networks
          configMap: { name: fieldwatch-networks }
        - name: secrets
          secret: { secretName: fieldwatch, optional: true, defaultMode: 288 } # 0440
        - name: tmp
          emptyDir: { sizeLimit: 1Gi }
