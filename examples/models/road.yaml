# road-segmentation-adas-0001 from Intel's Open Model Zoo (Apache-2.0), converted to ONNX.
# A semantic model's file says neither how to feed it nor what its classes are called.
apiVersion: freshframe.dev/v1alpha1
kind: InferenceModel
metadata: {name: road}
spec:
  task: SemanticSegmentation
  source: {path: road_segmentation_adas_0001.onnx}
  input: {layout: NHWC, colorOrder: BGR, scaling: None, fit: Stretch}
  labels: [background, road, curb, mark]
