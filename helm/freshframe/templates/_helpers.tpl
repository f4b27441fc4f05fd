{{/* Names are fixed, since one operator serves a cluster: a second release fails to install. */}}

{{- define "freshframe.selector" -}}
app.kubernetes.io/name: freshframe
app.kubernetes.io/component: operator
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
{{ include "freshframe.selector" . }}
freshframe.dev/leader: "true"
{{- end }}

{{- define "freshframe.apart" -}}
podAntiAffinity:
  requiredDuringSchedulingIgnoredDuringExecution:
    - topologyKey: kubernetes.io/hostname
      labelSelector:
        matchLabels:
          {{- include "freshframe.selector" . | nindent 10 }}
{{- end }}

{{/* Empty unless the history is persistent. An upgrade that reuses old values has no `history`. */}}
{{- define "freshframe.historyClaim" -}}
{{- $persistence := dig "history" "persistence" dict .Values.AsMap }}
{{- if $persistence.enabled }}{{ $persistence.existingClaim | default "freshframe-history" }}{{ end }}
{{- end }}

{{/* A standby where a second node is sure to take it, or `--wait` would wait for ever. */}}
{{- define "freshframe.replicas" -}}
{{- if include "freshframe.historyClaim" . }}
{{- if gt (int .Values.operator.replicas) 1 }}
{{- fail "history.persistence needs operator.replicas of 0 or 1: one node mounts its volume" }}
{{- end }}
{{- 1 }}
{{- else if .Values.operator.replicas }}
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
