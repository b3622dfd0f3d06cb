apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "hesrpt.metadata" . | nindent 2 }}
---
{{- include "hesrpt.grant" (dict "root" . "suffix" "capacity" "rules" "hesrpt.rules.capacity" "namespace" "") }}
---
{{- include "hesrpt.grant" (dict "root" . "suffix" "workloads" "rules" "hesrpt.rules.workloads" "namespace" .Values.workloadNamespace) }}
{{- if not .Values.dryRun.enabled }}
---
{{- include "hesrpt.grant" (dict "root" . "suffix" "election" "rules" "hesrpt.rules.election" "namespace" .Release.Namespace) }}
---
{{- include "hesrpt.grant" (dict "root" . "suffix" "history" "rules" "hesrpt.rules.history" "namespace" .Release.Namespace) }}
{{- end }}
