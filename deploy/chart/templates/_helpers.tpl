{{- define "hesrpt.name" -}}
{{- if contains "hesrpt" .Release.Name }}{{ .Release.Name }}{{ else }}{{ .Release.Name }}-hesrpt{{ end }}
{{- end }}

{{- define "hesrpt.selector" -}}
app.kubernetes.io/name: hesrpt
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "hesrpt.labels" -}}
{{ include "hesrpt.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{/* Helm reads a tag such as 20260131 as a float, and would print it with an exponent. */}}
{{- define "hesrpt.image" -}}
{{- $tag := .Values.image.tag | default .Chart.AppVersion }}
{{- .Values.image.repository }}:{{ if kindIs "string" $tag }}{{ $tag }}{{ else }}{{ int64 $tag }}{{ end }}
{{- end }}

{{/* The name, namespace and labels of an object that lives beside the operator. */}}
{{- define "hesrpt.metadata" -}}
name: {{ include "hesrpt.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "hesrpt.labels" . | nindent 2 }}
{{- end }}

{{/* A role and its binding to the operator: in `namespace`, or cluster-wide if that is empty. */}}
{{- define "hesrpt.grant" -}}
{{- $kind := ternary "Role" "ClusterRole" (not (empty .namespace)) }}
{{- $name := printf "%s-%s" (include "hesrpt.name" .root) .suffix }}
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ $name }}
  {{- with .namespace }}
  namespace: {{ . | quote }}
  {{- end }}
  labels:
    {{- include "hesrpt.labels" .root | nindent 4 }}
rules:
  {{- include .rules .root | trim | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ $name }}
  {{- with .namespace }}
  namespace: {{ . | quote }}
  {{- end }}
  labels:
    {{- include "hesrpt.labels" .root | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ $name }}
subjects:
  - kind: ServiceAccount
    name: {{ include "hesrpt.name" .root }}
    namespace: {{ .root.Release.Namespace | quote }}
{{- end }}
