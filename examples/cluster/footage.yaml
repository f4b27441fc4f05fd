# YOLOX-Nano on a looped clip, from a PersistentVolumeClaim named "footage" in the same namespace.
# vtest.avi is among OpenCV's samples. The model is downloaded unless the volume holds
# yolox_nano.onnx, at its top or under models/.
apiVersion: freshframe.dev/v1alpha1
kind: VideoStream
metadata: {name: square}
spec:
  source: {url: clips/vtest.avi}
  models: [yolox-nano]
  resolutions: [192, 256, 320, 416]
  classes: [person]
  pods:
    volume: {claimName: footage}
