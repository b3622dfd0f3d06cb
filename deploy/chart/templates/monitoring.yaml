apiVersion: v1
kind: Service
metadata:
  {{- include "hesrpt.metadata" . | nindent 2 }}
spec:
  selector:
    {{- include "hesrpt.selector" . | nindent 4 }}
  ports:
    - name: metrics
      port: {{ .Values.metrics.port }}
      targetPort: metrics
{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "hesrpt.metadata" . | nindent 2 }}
    {{- with .Values.serviceMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  selector:
    matchLabels:
      {{- include "hesrpt.selector" . | nindent 6 }}
  endpoints:
    - port: metrics
      interval: {{ .Values.serviceMonitor.interval }}
{{- end }}
{{- if .Values.prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "hesrpt.metadata" . | nindent 2 }}
    {{- with .Values.prometheusRule.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  {{- $job := .Values.prometheusRule.job | default (include "hesrpt.name" .) }}
  {{- $rules := .Files.Get "files/alerts/rules.yaml" }}
  {{- $rules = replace `job="hesrpt"` (printf "job=%q" $job) $rules }}
  {{- $served := printf "http://%s.%s.svc:%v/runbook" (include "hesrpt.name" .) .Release.Namespace .Values.metrics.port }}
  {{- $runbook := .Values.prometheusRule.runbookUrl | default $served }}
  {{- $rules = replace "namespace: hesrpt-system" (printf "namespace: %q" .Release.Namespace) $rules }}
  {{- $rules = replace "-n hesrpt-system" (printf "-n %s" .Release.Namespace) $rules }}
  {{- $rules = replace "http://hesrpt.hesrpt-system.svc:9464/runbook" $runbook $rules }}
  {{- $rules | fromYaml | toYaml | nindent 2 }}
{{- end }}
{{- if .Values.dashboards.enabled }}
{{- range $path, $_ := .Files.Glob "files/dashboards/*.json" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "hesrpt.name" $ }}-dashboard-{{ base $path | trimSuffix ".json" }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "hesrpt.labels" $ | nindent 4 }}
    {{- with $.Values.dashboards.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  {{- with $.Values.dashboards.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
data:
  hesrpt-{{ base $path }}: |
    {{- $.Files.Get $path | nindent 4 }}
{{- end }}
{{- end }}
