# Two rendered cameras under a strict floor:  freshframe run examples/local/site.yaml
apiVersion: freshframe.dev/v1alpha1
kind: EdgePool
metadata: {name: default}
spec:
  slot: 5s
  minAccuracyPercent: 85
---
apiVersion: freshframe.dev/v1alpha1
kind: VideoStream
metadata: {name: doorway}
spec:
  source: {url: "demo://near"}
  classes: [person]
  weight: 3
---
apiVersion: freshframe.dev/v1alpha1
kind: VideoStream
metadata: {name: avenue}
spec:
  source: {url: "demo://far"}
  zones:
    - {name: west, polygon: [[0, 0], [50, 0], [50, 100], [0, 100]]}
    - {name: east, polygon: [[50, 0], [100, 0], [100, 100], [50, 100]]}
