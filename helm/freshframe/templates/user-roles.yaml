# Whoever may edit or view a namespace's pods may do the same with its streams, rules and presets.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: freshframe-edit
  labels:
    {{- include "freshframe.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [freshframe.dev]
    resources: [videostreams, alertrules, streampresets]
    verbs: [create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: freshframe-view
  labels:
    {{- include "freshframe.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [freshframe.dev]
    resources: [videostreams, edgepools, inferencemodels, alertrules, streampresets]
    verbs: [get, list, watch]
