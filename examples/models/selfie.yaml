# Google MediaPipe's selfie segmentation (Apache-2.0), converted to ONNX. One channel, one label.
apiVersion: freshframe.dev/v1alpha1
kind: InferenceModel
metadata: {name: selfie}
spec:
  task: SemanticSegmentation
  source: {path: selfie_segmentation.onnx}
  input: {colorOrder: RGB, scaling: Unit}
  labels: [person]
