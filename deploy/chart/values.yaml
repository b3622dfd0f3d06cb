image:
  # No image is published. Build one with `make image push IMAGE=...` and name it here.
  repository: hesrpt
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# One acts and the others stand by. A dry-run has no election, so it runs one at most.
replicaCount: 2

# Decide, log and export, with a role that can only read.
dryRun:
  enabled: false
  # Pretend that each pool has this many slots.
  nodes: null

# Manage jobs in this namespace alone. Nodes and pods are still read everywhere, to count capacity.
workloadNamespace: ""

# The kinds that the operator may read and resize.
kinds:
  job: true
  deployment: true
  statefulSet: true
  pytorchJob: false
  mpiJob: false
  rayCluster: false
  leaderWorkerSet: false
  daskWorkerGroup: false
  jobSet: false

# Further kinds, resized through /scale. Set parkable only if 0 replicas is safe on the kind.
#   - {apiVersion: apps/v1, plural: replicasets, kind: ReplicaSet, parkable: true}
scaleKinds: []

# Let pools that have `autoscale` rent nodes from the cluster's autoscaler. See docs/autoscaling.md.
autoscale:
  enabled: false
  # Each gets a Deployment of tiny pods that hold its nodes. The selector must fix the machine type.
  #   - {name: gpu, nodeSelector: {node.kubernetes.io/instance-type: p5.48xlarge}, tolerations: []}
  pools: []
  # An image that only waits, and is not root. Default: the operator's own.
  holderImage: ""

crds:
  # An uninstall keeps them, and with them every MalleableJob.
  install: true

# Let the built-in roles view, edit and admin use MalleableJobs.
aggregateRoles: true

# Namespaces in which the jobs of users who have only the role `edit` can report progress. Each must
# exist, and gets a ServiceAccount that may patch its MalleableJobs.
reporterNamespaces: []

# Who may run `hesrpt plan` on the live cluster. They can list every namespace's pods and workloads.
#   - {kind: Group, name: ml-researchers}
planners: []

log:
  format: json
  level: info
extraArgs: []

metrics:
  port: 9464

# The next two need the Prometheus operator's CRDs.
serviceMonitor:
  enabled: false
  interval: 30s
  # kube-prometheus-stack selects on `release: <its Helm release>`.
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
  # The `job` label of this install's metrics. Default: the one that the ServiceMonitor gives them.
  job: ""
  # Where your copy of docs/runbook.md is served, for the alerts to link to. Default: the
  # operator's own /runbook, at its Service's address.
  runbookUrl: ""

# ConfigMaps for Grafana's sidecar to load.
dashboards:
  enabled: false
  labels:
    grafana_dashboard: "1"
  annotations: {}

resources:
  requests:
    cpu: 100m
    memory: 160Mi
  limits:
    memory: 512Mi

podDisruptionBudget:
  enabled: true

priorityClassName: ""
podAnnotations: {}
# Added to the pod's own. Set runAsUser here if your image has no numeric USER other than root.
podSecurityContext: {}
nodeSelector: {}
tolerations: []
affinity: {}
