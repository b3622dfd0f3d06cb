{{- if .Values.aggregateRoles }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "hesrpt.name" . }}-view
  labels:
    {{- include "hesrpt.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [hesrpt.io]
    resources: [malleablejobs, usagerecords]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "hesrpt.name" . }}-edit
  labels:
    {{- include "hesrpt.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  # Not their status, which holds the ledger.
  - apiGroups: [hesrpt.io]
    resources: [malleablejobs]
    verbs: [create, update, patch, delete, deletecollection]
---
# `hesrpt submit` reads a pool's selector, tolerations and slot with the user's own rights.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "hesrpt.name" . }}-pool-reader
  labels:
    {{- include "hesrpt.labels" . | nindent 4 }}
rules:
  - apiGroups: [hesrpt.io]
    resources: [malleablepools]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ include "hesrpt.name" . }}-pool-reader
  labels:
    {{- include "hesrpt.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ include "hesrpt.name" . }}-pool-reader
subjects:
  - apiGroup: rbac.authorization.k8s.io
    kind: Group
    name: system:authenticated
{{- end }}
