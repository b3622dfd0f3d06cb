apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "hesrpt.metadata" . | nindent 2 }}
spec:
  replicas: {{ if .Values.dryRun.enabled }}{{ min 1 .Values.replicaCount }}{{ else }}{{ .Values.replicaCount }}{{ end }}
  selector:
    matchLabels:
      {{- include "hesrpt.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "hesrpt.labels" . | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "hesrpt.name" . }}
      {{- /* No uid: the image names its own, and OpenShift refuses one outside the project's range. */}}
      {{- $restricted := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") }}
      securityContext:
        {{- mergeOverwrite $restricted (.Values.podSecurityContext | default dict) | toYaml | nindent 8 }}
      containers:
        - name: hesrpt
          image: {{ include "hesrpt.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - run
            - --metrics-address=:{{ .Values.metrics.port }}
            - --log-format={{ .Values.log.format }}
            - --log-level={{ .Values.log.level }}
            {{- if .Values.dryRun.enabled }}
            - --dry-run
            {{- with .Values.dryRun.nodes }}
            - --nodes={{ . | int }}
            {{- end }}
            {{- else }}
            - --leader-elect
            {{- range ternary .Values.autoscale.pools list .Values.autoscale.enabled }}
            - --holders={{ .name }}={{ include "hesrpt.holders" (dict "root" $ "pool" .name) }}
            {{- end }}
            {{- end }}
            {{- with .Values.workloadNamespace }}
            - --namespace={{ . }}
            {{- end }}
            {{- range .Values.scaleKinds }}
            - --scale-kind={{ .apiVersion }}/{{ .plural }}/{{ .kind }}{{ if .parkable }}:parkable{{ end }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ . | quote }}
            {{- end }}
          ports:
            - name: metrics
              containerPort: {{ .Values.metrics.port }}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "hesrpt.selector" . | nindent 14 }}
      {{- range $field := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
{{- if and .Values.podDisruptionBudget.enabled (gt (int .Values.replicaCount) 1) (not .Values.dryRun.enabled) }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "hesrpt.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "hesrpt.selector" . | nindent 6 }}
{{- end }}
