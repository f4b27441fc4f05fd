# A camera with a password, whose agent runs on a node of the camera's own network.
apiVersion: v1
kind: Secret
metadata: {name: gate-login}
stringData:
  username: viewer
  password: change-me
---
apiVersion: freshframe.dev/v1alpha1
kind: VideoStream
metadata: {name: gate}
spec:
  source:
    url: rtsp://camera.example/main
    credentialsSecretRef: {name: gate-login}
  models: [yolox-nano, yolox-tiny]
  classes: [person, car]
  pods:
    agent:
      nodeSelector: {example.com/camera-network: "true"}
      cpu: 200m
