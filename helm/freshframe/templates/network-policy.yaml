{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "freshframe.metadata" . | nindent 2 }}
spec:
  podSelector:
    {{- include "freshframe.operators" . | nindent 4 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: models}]
      from:
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/managed-by: freshframe}
        - podSelector:
            {{- include "freshframe.operators" . | nindent 12 }}
  {{- with .Values.networkPolicy.from }}
    - from: {{ toJson . }}
      ports: [{port: http}]
  {{- end }}
{{- range .Values.networkPolicy.streamNamespaces }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: freshframe-streams
  namespace: {{ quote . }}
  labels:
    {{- include "freshframe.labels" $ | nindent 4 }}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/managed-by: freshframe}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: http}, {port: metrics}]
      from:
        - podSelector:
            matchLabels: {app.kubernetes.io/managed-by: freshframe}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: {{ $.Release.Namespace | quote }}}
          podSelector:
            {{- include "freshframe.operators" $ | nindent 12 }}
        {{- range $.Values.networkPolicy.from }}
        - {{ toJson . }}
        {{- end }}
{{- end }}
{{- end }}
