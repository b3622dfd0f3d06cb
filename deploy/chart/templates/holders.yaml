{{- if and .Values.autoscale.enabled (not .Values.dryRun.enabled) }}
{{- if not .Values.autoscale.pools }}
{{- fail "autoscale.enabled needs autoscale.pools: the name and nodeSelector of each rented pool" }}
{{- end }}
{{- include "hesrpt.grant" (dict "root" . "suffix" "holders" "rules" "hesrpt.rules.holders" "namespace" .Release.Namespace) }}
{{- range .Values.autoscale.pools }}
{{- $name := include "hesrpt.holders" (dict "root" $ "pool" .name) }}
{{- $labels := dict "hesrpt.io/holds-node-for" .name }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- toYaml $labels | nindent 4 }}
  annotations:
    # An uninstall must take no node from a running job.
    helm.sh/resource-policy: keep
spec:
  {{- /* The count is the operator's, so an upgrade keeps it. */}}
  replicas: {{ dig "spec" "replicas" 0 (lookup "apps/v1" "Deployment" $.Release.Namespace $name) }}
  selector:
    matchLabels:
      {{- toYaml $labels | nindent 6 }}
  # A further holder would ask for a further node.
  strategy:
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  template:
    metadata:
      labels:
        {{- toYaml $labels | nindent 8 }}
      annotations:
        sidecar.istio.io/inject: "false"
        linkerd.io/inject: disabled
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 1
      nodeSelector:
        {{- toYaml .nodeSelector | nindent 8 }}
      {{- with .tolerations }}
      tolerations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- with $.Values.imagePullSecrets }}
      imagePullSecrets:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  {{- toYaml $labels | nindent 18 }}
      {{- $restricted := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") }}
      securityContext:
        {{- mergeOverwrite $restricted ($.Values.podSecurityContext | default dict) | toYaml | nindent 8 }}
      containers:
        # It requests nothing, so that it takes no part of a slot.
        - name: holder
          {{- with $.Values.autoscale.holderImage }}
          image: {{ . | quote }}
          {{- else }}
          image: {{ include "hesrpt.image" $ | quote }}
          command: [python, -c, "import signal; signal.pause()"]
          {{- end }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
{{- end }}
{{- end }}
