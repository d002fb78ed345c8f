# Two workers for a Kafka and a Redis that you already run. Set the image and CIERRE_KAFKA, and first:
#   kubectl create secret generic cierre --from-literal CIERRE_ASSIGNMENT_SECRET=... --from-literal CIERRE_REDIS=redis://...
apiVersion: v1
kind: ConfigMap
metadata:
  name: cierre
data:
  cierre.toml: |
    version = 1
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: cierre
spec:
  replicas: 2
  # Two releases must never run together: the old one cannot read what the new one stores. A rolling update mixes them.
  strategy: { type: Recreate }
  selector:
    matchLabels: { app: cierre }
  template:
    metadata:
      labels: { app: cierre }
    spec:
      terminationGracePeriodSeconds: 15
      # So that the worker is not process 1, which would ignore a SIGTERM that came while it was starting.
      shareProcessNamespace: true
      automountServiceAccountToken: false
      # A Service named cierre would otherwise fill the environment with CIERRE_* variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      # The second worker is there to outlive the first one's node.
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: cierre }
      initContainers:
        - name: topics
          # Use a digest, or a tag that never moves: under a moved tag, one replaced pod would run another release.
          image: &image cierre:0.6.0
          args: [topics, create]
          env: &env
            - { name: CIERRE_KAFKA, value: "kafka:9092" }
            - { name: CIERRE_CONFIG, value: /etc/cierre/cierre.toml }
          envFrom: &secret
            - secretRef: { name: cierre }
          volumeMounts: &mounts
            - { name: config, mountPath: /etc/cierre, readOnly: true }
            - { name: tmp, mountPath: /tmp }
          securityContext: &locked
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          # A namespace with a quota refuses a pod if any of its containers lacks these.
          resources: &resources
            requests: { cpu: "1", memory: 1024Mi }
            limits: { memory: 2Gi }
      containers:
        - name: worker
          image: *image
          args: [run, --http, "0.0.0.0:8080", --start-without-redis]
          env: *env
          envFrom: *secret
          volumeMounts: *mounts
          securityContext: *locked
          ports:
            - { name: http, containerPort: 8080 }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            initialDelaySeconds: 20
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          resources: *resources
      volumes:
        - { name: config, configMap: { name: cierre } }
        - { name: tmp, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata:
  name: cierre
spec:
  selector: { app: cierre }
  # A worker with a halted shard is not ready, and that is when its board and metrics are wanted.
  publishNotReadyAddresses: true
  ports:
    - { name: http, port: 8080, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cierre
spec:
  maxUnavailable: 1
  # While Kafka is away no worker is ready, and the budget would then keep every one of their nodes from draining.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app: cierre }
