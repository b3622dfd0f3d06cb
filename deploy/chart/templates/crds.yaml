{{- /*
The CRDs are templates, and not in the chart's crds/ folder, so that an upgrade upgrades them.

An uninstall keeps them, still marked as that release's, and Helm refuses an object that has another
release's marks. So a CRD that an uninstall has left behind is handled in one of three ways:

- Where a hook can update it, it is a hook. Helm checks no marks on those, and never deletes one that
  is a CRD. The hook marks it as this release's, so from the next upgrade on it is a plain template.
- Otherwise it is left out, if it is already the same as the chart's.
- Failing both, it is rendered as usual, so that Helm refuses rather than run beside an outdated CRD.
*/}}
{{- if .Values.crds.install }}
{{- range $path, $_ := .Files.Glob "files/crds/*.yaml" }}
{{- $crd := $.Files.Get $path | fromYaml }}
{{- $annotations := dict "helm.sh/resource-policy" "keep" "argocd.argoproj.io/sync-options" "Prune=false,Delete=false" }}
{{- $metadata := dict "annotations" $annotations }}
{{- $live := lookup $crd.apiVersion $crd.kind "" $crd.metadata.name }}
{{- $isNeeded := true }}
{{- if include "hesrpt.isLeftBehind" (dict "root" $ "crd" $live) }}
{{- if include "hesrpt.hookCanUpdate" (dict "root" $ "crd" $live) }}
{{- $_ := set $annotations "helm.sh/hook" "pre-install,pre-upgrade" }}
{{- $_ := set $annotations "meta.helm.sh/release-name" $.Release.Name }}
{{- $_ := set $annotations "meta.helm.sh/release-namespace" $.Release.Namespace }}
{{- $_ := set $metadata "labels" (dict "app.kubernetes.io/managed-by" "Helm") }}
{{- else }}
{{- $isNeeded = ne (toJson $live.spec.versions) (toJson $crd.spec.versions) }}
{{- end }}
{{- end }}
{{- if $isNeeded }}
---
{{ merge $crd (dict "metadata" $metadata) | toYaml }}
{{- end }}
{{- end }}
{{- end }}
