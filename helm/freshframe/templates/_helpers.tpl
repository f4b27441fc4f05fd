{{/* Names are fixed, since one operator serves a cluster: a second release fails to install. */}}

{{- define "freshframe.selector" -}}
app.kubernetes.io/name: freshframe
app.kubernetes.io/component: operator
{{- end }}

{{/* Every pod that may lead. */}}
{{- define "freshframe.operators" -}}
matchLabels: {app.kubernetes.io/name: freshframe}
matchExpressions:
  - {key: app.kubernetes.io/component, operator: In, values: [operator, standby]}
{{- end }}

{{- define "freshframe.labels" -}}
{{ include "freshframe.selector" . }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- define "freshframe.metadata" -}}
name: freshframe
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "freshframe.labels" . | nindent 2 }}
{{- end }}

{{- define "freshframe.tag" -}}
{{ .Values.images.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "freshframe.secret" -}}
{{ .Values.existingSecret | default "freshframe" }}
{{- end }}

{{- define "freshframe.leader" -}}
app.kubernetes.io/name: freshframe
freshframe.dev/leader: "true"
{{- end }}

{{- define "freshframe.near" -}}
topologyKey: kubernetes.io/hostname
labelSelector:
  matchLabels: {app.kubernetes.io/name: freshframe, app.kubernetes.io/component: {{ . }}}
{{- end }}

{{/* Beside a volume it is only a wish, or a standby could shut the volume's pod out of its node. */}}
{{- define "freshframe.apart" -}}
{{- $operator := include "freshframe.near" "operator" | fromYaml | toJson }}
{{- $standby := include "freshframe.near" "standby" | fromYaml | toJson }}
{{- if not .claim }}
podAntiAffinity:
  requiredDuringSchedulingIgnoredDuringExecution: [{{ $operator }}]
{{- else if eq .component "operator" }}
podAntiAffinity:
  preferredDuringSchedulingIgnoredDuringExecution: [{weight: 100, podAffinityTerm: {{ $standby }}}]
{{- else }}
podAntiAffinity:
  preferredDuringSchedulingIgnoredDuringExecution: [{weight: 100, podAffinityTerm: {{ $operator }}}]
# Its last node, for while the other is being replaced too.
podAffinity:
  preferredDuringSchedulingIgnoredDuringExecution: [{weight: 50, podAffinityTerm: {{ $standby }}}]
{{- with dig "metadata" "annotations" "volume.kubernetes.io/selected-node" "" (lookup "v1" "PersistentVolumeClaim" .namespace .claim) }}
nodeAffinity:
  preferredDuringSchedulingIgnoredDuringExecution:
    - weight: 100
      preference: {matchFields: [{key: metadata.name, operator: NotIn, values: [{{ quote . }}]}]}
{{- end }}
{{- end }}
{{- end }}

{{/* Empty unless the history is persistent. An upgrade that reuses old values has no `history`. */}}
{{- define "freshframe.historyClaim" -}}
{{- $persistence := dig "history" "persistence" dict .Values.AsMap }}
{{- $can := or $persistence.existingClaim $persistence.storageClassName }}
{{- if lookup "v1" "PersistentVolumeClaim" .Release.Namespace "freshframe-history" }}{{ $can = true }}{{ end }}
{{- range (lookup "storage.k8s.io/v1" "StorageClass" "" "").items }}
{{- $default := dig "metadata" "annotations" "storageclass.kubernetes.io/is-default-class" "" . }}
{{- if and (eq $default "true") (not (regexMatch "no-provisioner|nfs" .provisioner)) }}{{ $can = true }}{{ end }}
{{- end }}
{{- if ternary $persistence.enabled $can (hasKey $persistence "enabled") }}
{{- $persistence.existingClaim | default "freshframe-history" }}
{{- end }}
{{- end }}

{{/* OpenShift gives each namespace a group of its own, and refuses any other. */}}
{{- define "freshframe.fsGroup" -}}
{{- $group := dig "history" "persistence" "fsGroup" "auto" .Values.AsMap }}
{{- if not (kindIs "string" $group) }}{{ int64 $group }}
{{- else if and (eq $group "auto") (not (.Capabilities.APIVersions.Has "security.openshift.io/v1")) }}65532
{{- end }}
{{- end }}

{{/* A standby where a second node is sure to take it, or `--wait` would wait for ever. */}}
{{- define "freshframe.replicas" -}}
{{- if .Values.operator.replicas }}
{{- .Values.operator.replicas }}
{{- else if .Values.operator.affinity }}
{{- 1 }}
{{- else }}
{{- $open := 0 }}
{{- range $node := (lookup "v1" "Node" "" "").items }}
{{- $takes := true }}
{{- range $node.spec.taints }}{{ if ne .effect "PreferNoSchedule" }}{{ $takes = false }}{{ end }}{{ end }}
{{- range $key, $value := $.Values.operator.nodeSelector }}
{{- if ne (get $node.metadata.labels $key) $value }}{{ $takes = false }}{{ end }}
{{- end }}
{{- if $takes }}{{ $open = add1 $open }}{{ end }}
{{- end }}
{{- min 2 (max 1 $open) }}
{{- end }}
{{- end }}
