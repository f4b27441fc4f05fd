# A model that each worker downloads, checks against its digest and caches.
apiVersion: freshframe.dev/v1alpha1
kind: InferenceModel
metadata: {name: downloaded}
spec:
  task: Detection
  format: YOLOX
  source:
    url: https://github.com/Megvii-BaseDetection/YOLOX/releases/download/0.1.1rc0/yolox_nano.onnx
    sha256: c789161ed43c8269fcd4e67c67eeeb4e80c622da2eb296a20bc6007bd18a0b7d
