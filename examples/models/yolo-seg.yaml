# The same with masks: `yolo export model=yolov8n-seg.pt format=onnx dynamic=True`.
apiVersion: freshframe.dev/v1alpha1
kind: InferenceModel
metadata: {name: yolov8n-seg}
spec:
  task: InstanceSegmentation
  source: {path: yolov8n-seg.onnx}
