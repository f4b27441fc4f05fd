{{- $replicas := int (include "freshframe.replicas" .) }}
{{- $claim := include "freshframe.historyClaim" . }}
{{- $counts := dict "operator" $replicas }}
{{- /* One node mounts the volume, so the others are a Deployment of their own, without it. */}}
{{- if $claim }}{{ $counts = dict "operator" 1 "standby" (sub $replicas 1) }}{{ end }}
{{- range $component, $count := $counts }}
{{- if $count }}
{{- with $ }}
{{- $keeps := and $claim (eq $component "operator") }}
{{- $own := dict "app.kubernetes.io/component" $component }}
{{- $labels := merge (deepCopy $own) (include "freshframe.labels" . | fromYaml) }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: freshframe{{ if eq $component "standby" }}-standby{{ end }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{ toJson $labels }}
spec:
  replicas: {{ $count }}
  strategy:
    {{- if eq $component "standby" }}
    # It keeps the model files while the other is replaced. `headroom` leaves room for one more.
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
    {{- else if gt (int $count) 1 }}
    # No node takes a second one. The other replica keeps the model files meanwhile.
    type: RollingUpdate
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
    {{- else }}
    # If its only pod might be unavailable, Helm 3's --wait would wait for nothing.
    type: Recreate
    {{- end }}
  selector:
    matchLabels: {{ merge (deepCopy $own) (include "freshframe.selector" . | fromYaml) | toJson }}
  template:
    metadata:
      labels: {{ toJson $labels }}
      {{- with .Values.operator.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      serviceAccountName: freshframe
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        {{- with and $keeps (include "freshframe.fsGroup" .) }}
        fsGroup: {{ . }}
        fsGroupChangePolicy: OnRootMismatch
        {{- end }}
        seccompProfile: {type: RuntimeDefault}
      imagePullSecrets: {{ toJson .Values.images.pullSecrets }}
      nodeSelector: {{ toJson .Values.operator.nodeSelector }}
      {{- $apart := include "freshframe.apart" (dict "claim" $claim "component" $component "namespace" .Release.Namespace) }}
      affinity: {{ merge (deepCopy .Values.operator.affinity) (fromYaml $apart) | toJson }}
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
            {{- if $keeps }}
            - --preferred
            {{- end }}
            {{- range dig "frameAncestors" list .Values.AsMap }}
            - {{ print "--frame-ancestor=" . | quote }}
            {{- end }}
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
        {{- if $keeps }}
        - {name: history, persistentVolumeClaim: {claimName: {{ quote $claim }}}}
        {{- else }}
        - {name: history, emptyDir: {}}
        {{- end }}
        - name: secret
          secret: {secretName: {{ include "freshframe.secret" . | quote }}}
{{- end }}
{{- end }}
{{- end }}
