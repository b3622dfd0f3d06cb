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

{{/* The name of the Deployment whose pods hold a rented pool's nodes. */}}
{{- define "hesrpt.holders" -}}
{{ include "hesrpt.name" .root }}-holders-{{ .pool }}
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

{{/*
Not empty if `crd`, as the cluster has it, was kept by another install whose operator is now gone.
It must carry the policy `keep`, since that is what stops Helm from deleting a CRD that a release
no longer lists. A CRD with no release's marks came from install.yaml, whose names are fixed.
*/}}
{{- define "hesrpt.isLeftBehind" -}}
{{- $marks := dig "metadata" "annotations" dict .crd }}
{{- if eq (get $marks "helm.sh/resource-policy") "keep" }}
{{- $name := get $marks "meta.helm.sh/release-name" }}
{{- $namespace := get $marks "meta.helm.sh/release-namespace" }}
{{- $owner := dict "Name" ($name | default "hesrpt") "Namespace" ($namespace | default "hesrpt-system") }}
{{- $hasOurNames := and (eq $owner.Name .root.Release.Name) (eq $owner.Namespace .root.Release.Namespace) }}
{{- if $hasOurNames }}
{{- if not $name }}true{{ end }}
{{- else if not (lookup "apps/v1" "Deployment" $owner.Namespace (include "hesrpt.name" (dict "Release" $owner))) -}}
true
{{- end }}
{{- end }}
{{- end }}

{{/*
Not empty if a hook can update `crd`. Helm 3 only creates a hook's object. Helm 4 applies it, but
even with --force-conflicts will not overwrite fields that kubectl or Helm 3 has written.
*/}}
{{- define "hesrpt.hookCanUpdate" -}}
{{- $can := semverCompare ">=4.0.0-0" .root.Capabilities.HelmVersion.Version }}
{{- range .crd.metadata.managedFields }}
{{- $isHelm4 := and (eq .manager "helm") (eq .operation "Apply") }}
{{- if and (not $isHelm4) (regexMatch "f:versions|f:meta.helm.sh" (toJson .fieldsV1)) }}
{{- $can = false }}
{{- end }}
{{- end }}
{{- if $can }}true{{ end }}
{{- end }}
