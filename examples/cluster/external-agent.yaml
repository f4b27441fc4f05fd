# A stream fed from outside the cluster by `freshframe agent`. See docs/install.md.
apiVersion: freshframe.dev/v1alpha1
kind: VideoStream
metadata: {name: porch}
spec:
  # For the record: an external agent is told its source where it runs.
  source: {url: "v4l2:///dev/video0"}
  pods:
    agent: {external: true}
    serviceType: NodePort
