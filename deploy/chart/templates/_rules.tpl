{{- define "hesrpt.rules.capacity" -}}
- apiGroups: [""]
  resources: [nodes, pods, namespaces]
  verbs: [list, watch]
- apiGroups: [hesrpt.io]
  resources: [malleablepools]
  verbs: [list, watch]
{{- if not .Values.dryRun.enabled }}
- apiGroups: [hesrpt.io]
  resources: [malleablepools/status]
  verbs: [patch]
{{- end }}
- apiGroups: [scheduling.k8s.io]
  resources: [priorityclasses]
  verbs: [list, watch]
- apiGroups: [resource.k8s.io]
  resources: [deviceclasses, resourceslices, resourceclaims]
  verbs: [list, watch]
{{- end }}

{{- define "hesrpt.rules.workloads" -}}
{{- $live := not .Values.dryRun.enabled }}
- apiGroups: [hesrpt.io]
  resources: [malleablejobs]
  verbs: [get, list, watch]
- apiGroups: [autoscaling]
  resources: [horizontalpodautoscalers]
  verbs: [list, watch]
- apiGroups: [resource.k8s.io]
  resources: [resourceclaimtemplates]
  verbs: [list, watch]
{{- if .Values.kinds.rayCluster }}
- apiGroups: [ray.io]
  resources: [rayjobs]
  verbs: [list, watch]
{{- end }}
{{- if $live }}
- apiGroups: [hesrpt.io]
  resources: [malleablejobs]
  verbs: [create, patch, delete]
- apiGroups: [hesrpt.io]
  resources: [malleablejobs/status]
  verbs: [patch]
- apiGroups: [hesrpt.io]
  resources: [usagerecords]
  verbs: [list, create, patch, delete]
- apiGroups: [""]
  resources: [events]
  verbs: [list, create, patch]
- apiGroups: [""]
  resources: [resourcequotas]
  verbs: [list]
- apiGroups: [authorization.k8s.io]
  resources: [localsubjectaccessreviews]
  verbs: [create]
{{- end }}
{{- /* Group, plural, and whether it is resized through /scale. */}}
{{- $known := dict
  "job" (list "batch" "jobs" false)
  "deployment" (list "apps" "deployments" true)
  "statefulSet" (list "apps" "statefulsets" true)
  "pytorchJob" (list "kubeflow.org" "pytorchjobs" false)
  "mpiJob" (list "kubeflow.org" "mpijobs" false)
  "rayCluster" (list "ray.io" "rayclusters" false)
  "leaderWorkerSet" (list "leaderworkerset.x-k8s.io" "leaderworkersets" true)
  "daskWorkerGroup" (list "kubernetes.dask.org" "daskworkergroups" true)
  "jobSet" (list "jobset.x-k8s.io" "jobsets" false)
}}
{{- if and .Values.kinds.jobSet (not .Values.kinds.job) }}
{{- fail "kinds.jobSet needs kinds.job: only a JobSet's Jobs tell when a shrink is no longer safe" }}
{{- end }}
{{- $kinds := list }}
{{- range $name, $enabled := .Values.kinds }}
{{- if $enabled }}{{ $kinds = append $kinds (get $known $name) }}{{ end }}
{{- end }}
{{- range .Values.scaleKinds }}
{{- $kinds = append $kinds (list (dir .apiVersion) .plural true) }}
{{- end }}
{{- range $kinds }}
{{- $scale := index . 2 }}
- apiGroups: [{{ index . 0 }}]
  resources: [{{ index . 1 }}]
  verbs: [get, list, watch{{ if and $live (not $scale) }}, patch{{ end }}]
{{- if $scale }}
- apiGroups: [{{ index . 0 }}]
  resources: [{{ index . 1 }}/scale]
  verbs: [get{{ if $live }}, patch{{ end }}]
{{- end }}
{{- end }}
{{- end }}

{{- define "hesrpt.rules.election" -}}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [hesrpt]
  verbs: [get, update]
{{- end }}

{{- define "hesrpt.rules.history" -}}
- apiGroups: [""]
  resources: [configmaps]
  verbs: [list, watch, create, patch, delete]
{{- end }}

{{- define "hesrpt.rules.holders" -}}
- apiGroups: [apps]
  resources: [deployments/scale]
  resourceNames:
    {{- range .Values.autoscale.pools }}
    - {{ include "hesrpt.holders" (dict "root" $ "pool" .name) }}
    {{- end }}
  verbs: [patch]
- apiGroups: [""]
  resources: [pods]
  verbs: [patch]
{{- end }}
