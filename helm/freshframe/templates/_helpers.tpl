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
