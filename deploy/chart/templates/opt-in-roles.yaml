{{- /*
Two roles for users who have only `edit`. Neither gives anyone a right until an administrator binds
it, with the values reporterNamespaces and planners or by hand.
*/}}
{{- $name := include "hesrpt.name" . }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-reporter
  labels:
    {{- include "hesrpt.labels" . | nindent 4 }}
rules:
  - apiGroups: [hesrpt.io]
    resources: [malleablejobs]
    verbs: [patch]
{{- range .Values.reporterNamespaces }}
{{- /*
`hesrpt submit` looks for an account of this name. It is kept, since a Job whose account is gone cannot
make pods. So it may be there from another release, and Helm would refuse to make it again.
*/}}
{{- if not (lookup "v1" "ServiceAccount" . "malleablejob-reporter") }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: malleablejob-reporter
  namespace: {{ . | quote }}
  annotations:
    helm.sh/resource-policy: keep
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: malleablejob-reporter
  namespace: {{ . | quote }}
  labels:
    {{- include "hesrpt.labels" $ | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ $name }}-reporter
subjects:
  - kind: ServiceAccount
    name: malleablejob-reporter
    namespace: {{ . | quote }}
{{- end }}
---
# `hesrpt plan` lists once what a dry-run of the operator watches.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-planner
  labels:
    {{- include "hesrpt.labels" . | nindent 4 }}
rules:
  {{- $dryRun := dict "Values" (merge (dict "dryRun" (dict "enabled" true)) (omit .Values "dryRun")) }}
  {{- range $rules := list "hesrpt.rules.capacity" "hesrpt.rules.workloads" }}
  {{- range include $rules $dryRun | fromYamlArray }}
  {{- if has "list" .verbs }}
  - {{ set . "verbs" (list "list") | toJson }}
  {{- end }}
  {{- end }}
  {{- end }}
  {{- range .Values.scaleKinds }}
  - apiGroups: [{{ dir .apiVersion }}]
    resources: [{{ .plural }}/scale]
    verbs: [get]
  {{- end }}
{{- with .Values.planners }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}-planner
  labels:
    {{- include "hesrpt.labels" $ | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ $name }}-planner
subjects:
  {{- toYaml . | nindent 2 }}
{{- end }}
