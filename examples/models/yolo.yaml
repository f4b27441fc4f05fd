# A detector from Ultralytics: `yolo export model=yolov8n.pt format=onnx dynamic=True`.
# The file names its own family and classes, so its place is all there is to say.
apiVersion: freshframe.dev/v1alpha1
kind: InferenceModel
metadata: {name: yolov8n}
spec:
  task: Detection
  source: {path: yolov8n.onnx}
