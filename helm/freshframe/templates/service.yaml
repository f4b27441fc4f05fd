apiVersion: v1
kind: Service
metadata:
  {{- include "freshframe.metadata" . | nindent 2 }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "freshframe.leader" . | nindent 4 }}
  ports:
    - {name: http, port: {{ .Values.service.port }}, targetPort: http}
---
# Model files, for workers. Apart, so that it stays inside whatever type the dashboard's has.
apiVersion: v1
kind: Service
metadata:
  name: freshframe-models
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "freshframe.labels" . | nindent 4 }}
spec:
  selector:
    {{- include "freshframe.leader" . | nindent 4 }}
  publishNotReadyAddresses: true
  ports:
    - {name: models, port: 8082, targetPort: models}
