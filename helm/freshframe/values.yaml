# Build the two images and load or push them first: see docs/install.md.
images:
  operator: freshframe-operator
  inference: freshframe-inference
  # The chart's appVersion if empty.
  tag: ""
  pullPolicy: IfNotPresent
  # For the operator's pod. Streams name theirs in pods.imagePullSecrets, in their own namespace.
  pullSecrets: []

crds:
  # They are upgraded with the chart, and kept when it is uninstalled.
  install: true

defaultPool:
  install: true
  # Any fields of an EdgePool's spec, such as {slot: 10s, nodeBandwidth: 100M}.
  spec: {}

catalogue:
  # The InferenceModels yolox-nano, yolox-tiny, yolox-s, demo-small and demo-large.
  install: true

# CPU that workers leave unrequested on every node, so that other pods can still be scheduled.
# Keep it at least the operator's own request.
headroom: 100m

# A Secret with `key`, from which every stream's tokens derive, and `dashboardToken`; each of 16
# characters or more. If empty, the chart makes one. Set it where templates are rendered without a
# cluster, as by Argo CD, or each sync would make a new key and so replace every pod.
existingSecret: ""

# The sites that may show the dashboard in a frame, such as https://home.example:8123.
frameAncestors: []

logLevel: INFO

operator:
  # 0 gives a leader and a standby where Helm sees two untainted nodes that `nodeSelector` allows,
  # and `affinity` is empty; else one. Set it where Helm sees no cluster, as under Argo CD.
  replicas: 0
  # As in a container's spec. HTTPS_PROXY is used for downloading models, and for nothing else.
  env: []
  resources:
    requests: {cpu: 100m, memory: 160Mi}
    limits: {memory: 768Mi}
  nodeSelector: {}
  affinity: {}
  priorityClassName: ""
  podAnnotations: {}
  # Leave a lost node soon: with no standby, its streams cannot move until the operator has.
  tolerations:
    - {key: node.kubernetes.io/unreachable, operator: Exists, effect: NoExecute, tolerationSeconds: 5}
    - {key: node.kubernetes.io/not-ready, operator: Exists, effect: NoExecute, tolerationSeconds: 5}

# Past events and their pictures: see docs/history.md.
history:
  maxAge: 14d
  maxSize: 1Gi
  # On a ReadWriteOnce volume, the history survives upgrades. Without one it is in an emptyDir.
  persistence:
    # Unset, it is on if you name a class or a claim below, or Helm sees a default StorageClass
    # that is not NFS. Set it where Helm sees no cluster, as under Argo CD.
    # enabled: true
    # Keep it above maxSize.
    size: 2Gi
    # The cluster's default if empty. SQLite needs a disk or a block device, not NFS.
    storageClassName: ""
    # Your own claim, in place of the chart's.
    existingClaim: ""
    # The group that owns the volume: a number, `none`, or `auto`, which is none on OpenShift.
    fsGroup: auto

# The dashboard, its API and the operator's metrics.
service:
  type: ClusterIP
  port: 8080

# The dashboard, from outside. It needs its token, but /metrics does not.
ingress:
  enabled: false
  host: ""
  className: ""
  # A Secret with the host's certificate. Without one the token travels in the clear.
  tlsSecretName: ""
  annotations: {}

networkPolicy:
  enabled: false
  # Namespaces with streams, whose pods then admit only each other, the operator and `from`.
  streamNamespaces: []
  # Peers that may reach the operator and the streams: Prometheus, an ingress, external agents.
  from: []

# These three need the Prometheus Operator's CRDs or Grafana's sidecar.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
grafanaDashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}
