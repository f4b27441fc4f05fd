apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "freshframe.metadata" . | nindent 2 }}
spec:
  replicas: {{ include "freshframe.replicas" . }}
  # A full node has no room for one more. The other replica keeps the model files meanwhile.
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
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
        {{- if include "freshframe.historyClaim" . }}
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        {{- end }}
        seccompProfile: {type: RuntimeDefault}
      imagePullSecrets: {{ toJson .Values.images.pullSecrets }}
      nodeSelector: {{ toJson .Values.operator.nodeSelector }}
      affinity: {{ merge (deepCopy .Values.operator.affinity) (include "freshframe.apart" . | fromYaml) | toJson }}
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
            - "--host=::"
            - --liveness-host=$(POD_IP)
            - --pod-name=$(POD_NAME)
            - --model-dir=$(FRESHFRAME_MODEL_DIR)
            - --model-store=http://freshframe-models.{{ .Release.Namespace }}.svc:8082
            - --history-dir=/history
            {{- with dig "history" "maxAge" "" .Values.AsMap }}
            - --history-max-age={{ . }}
            {{- end }}
            {{- with dig "history" "maxSize" "" .Values.AsMap }}
            - --history-max-size={{ . }}
            {{- end }}
            {{- if .Values.defaultPool.install }}
            - {{ print "--default-pool=" (toJson .Values.defaultPool.spec) | replace "$" "$$" | quote }}
            {{- end }}
            {{- if .Values.catalogue.install }}
            - --catalogue
            {{- end }}
          env:
            - {name: FRESHFRAME_LOG_LEVEL, value: {{ .Values.logLevel }}}
            - {name: FRESHFRAME_MODEL_DIR, value: /models}
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            {{- range .Values.operator.env }}
            - {{ toJson . }}
            {{- end }}
          ports:
            - {name: http, containerPort: 8080}
            - {name: liveness, containerPort: 8081}
            - {name: models, containerPort: 8082}
          startupProbe:
            httpGet: {path: /healthz, port: liveness}
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: liveness}
            periodSeconds: 20
            timeoutSeconds: 10
          # Ready as a standby, or as the leader once it has installed its defaults.
          readinessProbe:
            httpGet: {path: /readyz, port: models}
            periodSeconds: 3
            timeoutSeconds: 10
          resources: {{ toJson .Values.operator.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secret, mountPath: /secret, readOnly: true}
            - {name: models, mountPath: /models}
            - {name: history, mountPath: /history}
      volumes:
        - {name: models, emptyDir: {}}
        {{- with include "freshframe.historyClaim" . }}
        - {name: history, persistentVolumeClaim: {claimName: {{ quote . }}}}
        {{- else }}
        - {name: history, emptyDir: {}}
        {{- end }}
        - name: secret
          secret: {secretName: {{ include "freshframe.secret" . | quote }}}
