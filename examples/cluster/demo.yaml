# Two drawn street scenes. They need no camera, volume or download.
apiVersion: freshframe.dev/v1alpha1
kind: VideoStream
metadata: {name: street}
spec:
  source: {url: "demo://street"}
---
apiVersion: freshframe.dev/v1alpha1
kind: VideoStream
metadata: {name: other-street}
spec:
  source: {url: "demo://street?seed=2"}
