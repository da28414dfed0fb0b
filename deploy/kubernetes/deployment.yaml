apiVersion: apps/v1
kind: Deployment
metadata:
  name: tankwatch
  labels: {app.kubernetes.io/name: tankwatch}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: tankwatch}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tankwatch}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9108"
    spec:
      automountServiceAccountToken: false
      # The links would arrive as TANKWATCH_* variables, which are unknown settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: tankwatch}
      containers:
        - name: worker
          image: tankwatch
          args: [run, --config, /etc/tankwatch/tankwatch.toml]
          envFrom:
            - secretRef: {name: tankwatch}
          ports:
            - {name: metrics, containerPort: 9108}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
          # Room for one pod to hold all of 10,000 tanks: see the sizing table in docs/performance.md.
          # There is no CPU limit, so that a backlog can use a whole core.
          resources:
            requests: {cpu: 250m, memory: 1280Mi}
            limits: {memory: 1280Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: settings, mountPath: /etc/tankwatch, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: settings
          configMap: {name: tankwatch}
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
