{{- $persistence := dig "history" "persistence" dict .Values.AsMap }}
{{- if and (include "freshframe.historyClaim" .) (not $persistence.existingClaim) }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: freshframe-history
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "freshframe.labels" . | nindent 4 }}
  annotations:
    # Uninstalling destroys no events.
    helm.sh/resource-policy: keep
spec:
  accessModes: [ReadWriteOnce]
  {{- with $persistence.storageClassName }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests: {storage: {{ $persistence.size | default "2Gi" | quote }}}
{{- end }}
