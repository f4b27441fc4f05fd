apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "freshframe.metadata" . | nindent 2 }}
spec:
  # Streams run on while the operator is away, and a full node has no room for a second.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels:
      {{- include "freshframe.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "freshframe.labels" . | nindent 8 }}
    spec:
      serviceAccountName: freshframe
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      imagePullSecrets: {{ toJson .Values.images.pullSecrets }}
      nodeSelector: {{ toJson .Values.operator.nodeSelector }}
      affinity: {{ toJson .Values.operator.affinity }}
      tolerations: {{ toJson .Values.operator.tolerations }}
      {{- with .Values.operator.priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      containers:
        - name: operator
          image: "{{ .Values.images.operator }}:{{ include "freshframe.tag" . }}"
          imagePullPolicy: {{ .Values.images.pullPolicy }}
          args:
            - operator
            - --namespace={{ .Release.Namespace }}
            - --image={{ .Values.images.inference }}:{{ include "freshframe.tag" . }}
            - --image-pull-policy={{ .Values.images.pullPolicy }}
            - --key-file=/secret/key
            - --token-file=/secret/dashboardToken
            - --headroom={{ .Values.headroom }}
            - --host=0.0.0.0
            {{- if .Values.defaultPool.install }}
            - {{ print "--default-pool=" (toJson .Values.defaultPool.spec) | replace "$" "$$" | quote }}
            {{- end }}
            {{- if .Values.catalogue.install }}
            - --catalogue
            {{- end }}
          env:
            - {name: FRESHFRAME_LOG_LEVEL, value: {{ .Values.logLevel }}}
          ports:
            - {name: http, containerPort: 8080}
            - {name: liveness, containerPort: 8081}
          startupProbe:
            httpGet: {path: /healthz, port: liveness}
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: liveness}
            periodSeconds: 20
            timeoutSeconds: 10
          # The port opens once the operator holds the Lease and has installed its defaults.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 3
            timeoutSeconds: 10
          resources: {{ toJson .Values.operator.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secret, mountPath: /secret, readOnly: true}
      volumes:
        - name: secret
          secret: {secretName: {{ include "freshframe.secret" . | quote }}}
