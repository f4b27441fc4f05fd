{{- if not .Values.existingSecret }}
{{- $kept := (lookup "v1" "Secret" .Release.Namespace "freshframe").data | default dict }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "freshframe.metadata" . | nindent 2 }}
  annotations:
    # Streams outlive the release, and a new key would replace all their pods and tokens.
    helm.sh/resource-policy: keep
data:
  key: {{ $kept.key | default (randAlphaNum 48 | b64enc) | quote }}
  dashboardToken: {{ $kept.dashboardToken | default (randAlphaNum 32 | b64enc) | quote }}
{{- end }}
