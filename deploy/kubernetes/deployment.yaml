apiVersion: apps/v1
kind: Deployment
metadata:
  name: ffsar
  labels:
    app.kubernetes.io/name: ffsar
spec:
  # Workers beyond the input's partitions stand by.
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: ffsar
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ffsar
    spec:
      # Service links would add FFSAR_* variables, and those are settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: ffsar
      containers:
        - name: ffsar
          image: ffsar
          args: [serve]
          env:
            - name: FFSAR_CONFIG
              value: /etc/ffsar/ffsar.toml
            # The default is a thread for each of the node's cores, whatever the pod may use.
            - name: FFSAR_THREADS
              valueFrom:
                resourceFieldRef:
                  resource: requests.cpu
          ports:
            - name: metrics
              containerPort: 9108
          resources:
            requests:
              cpu: "2"
              memory: 1Gi
            limits:
              memory: 2Gi
          startupProbe:
            httpGet:
              path: /healthz
              port: metrics
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 24
          livenessProbe:
            httpGet:
              path: /healthz
              port: metrics
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 3
          readinessProbe:
            httpGet:
              path: /readyz
              port: metrics
            periodSeconds: 5
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: settings
              mountPath: /etc/ffsar
              readOnly: true
            - name: kafka
              mountPath: /var/run/secrets/kafka
              readOnly: true
            - name: kernels
              mountPath: /var/cache/ffsar
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: settings
          configMap:
            name: ffsar
        - name: kafka
          secret:
            secretName: ffsar-kafka
            defaultMode: 288 # 0440
        - name: kernels
          emptyDir: {}
        - name: tmp
          emptyDir: {}
