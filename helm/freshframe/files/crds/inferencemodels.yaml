# Generated from operator/freshframe/resources by hack/generate.py. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: inferencemodels.freshframe.dev
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: freshframe.dev
  scope: Cluster
  names:
    kind: InferenceModel
    plural: inferencemodels
    singular: inferencemodel
    shortNames:
    - imodel
    categories:
    - freshframe
  versions:
  - name: v1alpha1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Task
      type: string
      jsonPath: .spec.task
    - name: Format
      type: string
      jsonPath: .spec.format
    - name: Strength
      type: integer
      jsonPath: .spec.strength
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        description: An ONNX model that streams may be given.
        properties:
          apiVersion:
            type: string
          metadata:
            type: object
          kind:
            type: string
          spec:
            properties:
              task:
                enum:
                - Detection
                - SemanticSegmentation
                - InstanceSegmentation
                type: string
                description: What the model does.
                default: Detection
              format:
                enum:
                - YOLOX
                - YOLOv5
                - YOLOv8
                - YOLOv10
                - DETR
                - MaskRCNN
                - YOLACT
                - Semantic
                - YOLOv7
                - YOLO-NAS
                - DeepStream
                - RT-DETR
                - RF-DETR
                - SSD
                type: string
                description: The family whose output it has. Optional where the file makes it plain.
              source:
                properties:
                  path:
                    maxLength: 1024
                    minLength: 1
                    type: string
                    description: The file. A relative path starts at the manifest's folder, or at the
                      stream's volume.
                  url:
                    maxLength: 2048
                    pattern: ^https?://.+
                    type: string
                    description: Where to download the file.
                  sha256:
                    maxLength: 64
                    pattern: ^[0-9a-f]{64}$
                    type: string
                    description: The file's digest. A file with another is refused.
                type: object
                x-kubernetes-validations:
                - message: give either path or url
                  rule: has(self.path) != has(self.url)
                - message: a url needs its sha256
                  rule: '!has(self.url) || has(self.sha256)'
                description: Where the ONNX file is.
              input:
                properties:
                  layout:
                    enum:
                    - NCHW
                    - NHWC
                    type: string
                    description: Channels first or last.
                  colorOrder:
                    enum:
                    - RGB
                    - BGR
                    type: string
                    description: The order of the channels.
                  scaling:
                    enum:
                    - None
                    - Unit
                    - ImageNet
                    type: string
                    description: Pixels as 0 to 255 (None), as 0 to 1 (Unit), or less ImageNet's mean,
                      over its deviation.
                  mean:
                    items:
                      maxLength: 16
                      pattern: ^-?[0-9]+(\.[0-9]+)?$
                      type: string
                    maxItems: 3
                    minItems: 3
                    type: array
                    description: Three quoted decimals, taken from the pixels after `scaling`.
                  deviation:
                    items:
                      maxLength: 16
                      pattern: ^-?[0-9]+(\.[0-9]+)?$
                      type: string
                    maxItems: 3
                    minItems: 3
                    type: array
                    description: Three quoted decimals, by which the pixels are then divided.
                  fit:
                    enum:
                    - Pad
                    - Letterbox
                    - Stretch
                    type: string
                    description: 'How a frame fills the input: padded at right and bottom, padded evenly,
                      or stretched.'
                type: object
                description: How to feed it, where that differs from its family.
              labels:
                items:
                  maxLength: 253
                  minLength: 1
                  type: string
                maxItems: 4096
                minItems: 1
                type: array
                description: The class names in the model's order. By default from the file, or COCO's.
              provider:
                description: ONNX Runtime's execution provider. To share out a device, name it in the
                  pool instead.
                maxLength: 253
                minLength: 1
                type: string
                default: CPUExecutionProvider
              strength:
                description: Among a stream's models the strongest is the reference. If any of them leaves
                  this at 0, the costliest is.
                maximum: 1000
                minimum: 0
                type: integer
                default: 0
            required:
            - source
            type: object
            description: The file and how to read it.
        required:
        - metadata
        - spec
        type: object
