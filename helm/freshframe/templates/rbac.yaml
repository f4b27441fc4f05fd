apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "freshframe.metadata" . | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: freshframe
  labels:
    {{- include "freshframe.labels" . | nindent 4 }}
rules:
  - apiGroups: [freshframe.dev]
    resources: [videostreams, edgepools, inferencemodels, alertrules, streampresets]
    verbs: [list, watch]
  - apiGroups: [freshframe.dev]
    resources: [videostreams/status, edgepools/status, alertrules/status]
    verbs: [patch]
  {{- if .Values.defaultPool.install }}
  - apiGroups: [freshframe.dev]
    resources: [edgepools]
    resourceNames: [default]
    verbs: [create, patch]
  {{- end }}
  {{- if .Values.catalogue.install }}
  - apiGroups: [freshframe.dev]
    resources: [inferencemodels]
    verbs: [create, patch]
  {{- end }}
  - apiGroups: [""]
    resources: [nodes, limitranges]
    verbs: [list, watch]
  # The kubelets' heartbeats.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [pods/resize]
    verbs: [patch]
  - apiGroups: [""]
    resources: [services]
    verbs: [list, watch, create, patch]
  # It makes a Secret with each stream's tokens, and can read none.
  - apiGroups: [""]
    resources: [secrets, events]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: freshframe
  labels:
    {{- include "freshframe.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: freshframe}
subjects:
  - {kind: ServiceAccount, name: freshframe, namespace: {{ .Release.Namespace | quote }}}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "freshframe.metadata" . | nindent 2 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [freshframe]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "freshframe.metadata" . | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: freshframe}
subjects:
  - {kind: ServiceAccount, name: freshframe, namespace: {{ .Release.Namespace | quote }}}
