# Generated from operator/freshframe/resources by hack/generate.py. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: streampresets.freshframe.dev
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: freshframe.dev
  scope: Namespaced
  names:
    kind: StreamPreset
    plural: streampresets
    singular: streampreset
    shortNames:
    - spreset
    categories:
    - freshframe
  versions:
  - name: v1alpha1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        description: Settings for the streams that it selects, where they have none of their own.
        properties:
          apiVersion:
            type: string
          metadata:
            type: object
          kind:
            type: string
          spec:
            properties:
              streamSelector:
                additionalProperties:
                  type: string
                description: The labels that a stream must have. By default, every stream of the namespace.
                maxProperties: 32
                type: object
              task:
                enum:
                - Detection
                - SemanticSegmentation
                - InstanceSegmentation
                type: string
                description: What to find.
              mode:
                enum:
                - Watch
                - FrameByFrame
                type: string
                description: Watch looks only where the picture changes, and follows objects in between.
                  FrameByFrame runs the model on whole frames, and remembers nothing between them.
              models:
                description: The InferenceModels to choose from. By default your own models of the task;
                  with none, yolox-nano. For demo:// the default is the two demo detectors.
                items:
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                  type: string
                maxItems: 8
                type: array
                x-kubernetes-list-type: set
              resolutions:
                description: The long sides to choose from, in pixels. None is used above the source's.
                  In Watch mode one is the most at which a region is seen, and the default list runs from
                  128 to 3840.
                items:
                  maximum: 4096
                  minimum: 32
                  type: integer
                maxItems: 16
                minItems: 1
                type: array
                x-kubernetes-list-type: set
              policies:
                description: The queue policies to choose from.
                items:
                  enum:
                  - FCFS
                  - LCFSP
                  - OnDemand
                  type: string
                maxItems: 3
                minItems: 1
                type: array
                x-kubernetes-list-type: set
              classes:
                description: The class names to report. By default all.
                items:
                  maxLength: 253
                  minLength: 1
                  type: string
                maxItems: 256
                type: array
                x-kubernetes-list-type: set
              classAliases:
                additionalProperties:
                  maxLength: 253
                  minLength: 1
                  type: string
                description: 'The stream''s own name for a model''s class, such as {"cell phone": "car"}.
                  Classes, scores, results and events all use the new name. Each name is mapped once.'
                maxProperties: 256
                type: object
              minScorePercent:
                description: The score below which an object is not reported.
                maximum: 100
                minimum: 1
                type: integer
              classMinScorePercent:
                additionalProperties:
                  maximum: 100
                  minimum: 1
                  type: integer
                description: That score for single classes, by name.
                maxProperties: 256
                type: object
              minStillScorePercent:
                description: In Watch mode, the score that an object needs if it has never been seen to
                  move.
                maximum: 100
                minimum: 1
                type: integer
              objectSize:
                properties:
                  minWidthPercent:
                    description: The least width, in percent of the frame's.
                    maximum: 100
                    minimum: 0
                    type: integer
                    default: 0
                  maxWidthPercent:
                    description: The greatest width.
                    maximum: 100
                    minimum: 1
                    type: integer
                    default: 100
                  minHeightPercent:
                    description: The least height, in percent of the frame's.
                    maximum: 100
                    minimum: 0
                    type: integer
                    default: 0
                  maxHeightPercent:
                    description: The greatest height.
                    maximum: 100
                    minimum: 1
                    type: integer
                    default: 100
                type: object
                x-kubernetes-validations:
                - message: each least size must be below the greatest
                  rule: self.minWidthPercent < self.maxWidthPercent && self.minHeightPercent < self.maxHeightPercent
                description: Objects of any other size are not reported.
              eventPictures:
                description: Take a picture of each object for its events, paid from the stream's bandwidth.
                  False also forbids the pictures and clips of alerts.
                type: boolean
              viewChecks:
                description: The faults of the view that the condition ViewClear tells of. Leave out Moved
                  for a camera that is meant to turn.
                items:
                  enum:
                  - Covered
                  - Moved
                  type: string
                maxItems: 2
                type: array
                x-kubernetes-list-type: set
              weight:
                description: How much this stream's freshness counts. When there is no room, the lowest
                  weights wait.
                maximum: 1000
                minimum: 1
                type: integer
              minAccuracyPercent:
                maximum: 100
                minimum: 0
                type: integer
                description: A floor for this stream alone, on top of the pool's.
              agreement:
                properties:
                  minF1Percent:
                    description: The least F1, by class name, of boxes and instances.
                    maximum: 100
                    minimum: 1
                    type: integer
                    default: 60
                  matchIouPercent:
                    description: The overlap at which two objects are the same.
                    maximum: 100
                    minimum: 1
                    type: integer
                    default: 50
                  minMeanIouPercent:
                    description: The least mean IoU of semantic masks.
                    maximum: 100
                    minimum: 1
                    type: integer
                    default: 60
                  scoreMarginPercent:
                    description: An object this near its score threshold, for either side, is forgiven.
                    maximum: 100
                    minimum: 0
                    type: integer
                    default: 10
                type: object
                description: 'When a frame agrees with the reference: the strongest model at the highest
                  resolution.'
              audits:
                description: False gives live frames all of the stream's shares. Its accuracy is then
                  unknown and the plan learns nothing of it, so give it one model and one resolution.
                type: boolean
              sinks:
                description: Where results and events are sent.
                items:
                  description: A receiver. A slow one gets the newest result and every event, and delays
                    nothing.
                  properties:
                    name:
                      description: The sink's name in conditions and metrics.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    mqtt:
                      properties:
                        url:
                          description: The broker, as mqtt://host:port or mqtts://host:port, with no credentials.
                          maxLength: 2048
                          pattern: ^mqtts?://[^@/?# ]+/?$
                          type: string
                        topicPrefix:
                          description: The start of every topic.
                          maxLength: 128
                          pattern: ^[A-Za-z0-9_.-]+(/[A-Za-z0-9_.-]+)*$
                          type: string
                          default: freshframe
                        homeAssistant:
                          description: Announce the counts to Home Assistant's discovery, with a switch
                            by which the broker can suspend the stream. With `events`, also occupancy,
                            line counters, the last picture and triggers.
                          type: boolean
                          default: false
                      required:
                      - url
                      type: object
                      description: An MQTT broker.
                    webhook:
                      properties:
                        url:
                          description: Where CloudEvents are posted, with no credentials.
                          maxLength: 2048
                          pattern: ^https?://[^@/?# ]+([/?][^ ]*)?$
                          type: string
                        pictures:
                          description: Put the picture into each event and alert, in base64.
                          type: boolean
                          default: false
                        headers:
                          additionalProperties:
                            maxLength: 253
                            pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                            type: string
                          description: 'Headers to send, each with the key of the sink''s Secret that
                            holds its value, such as {Authorization: token}.'
                          maxProperties: 16
                          type: object
                      required:
                      - url
                      type: object
                      description: An HTTP receiver.
                    send:
                      description: 'Which results to send: every one, those that change a count by zone
                        and class, or none.'
                      enum:
                      - Every
                      - Changes
                      - Never
                      type: string
                      default: Every
                    events:
                      description: Send events too, in order and at least once.
                      type: boolean
                      default: false
                    eventTypes:
                      description: The types of event to send. By default all.
                      items:
                        enum:
                        - ObjectEntered
                        - ObjectLeft
                        - ZoneEntered
                        - ZoneLeft
                        - Dwelled
                        - LineCrossed
                        type: string
                      maxItems: 6
                      type: array
                      x-kubernetes-list-type: set
                    alerts:
                      description: Send the start and end of each alert too. A broker may then also arm
                        and disarm rules.
                      type: boolean
                      default: false
                    secretRef:
                      properties:
                        name:
                          description: The name of an object in the stream's namespace.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          type: string
                      required:
                      - name
                      type: object
                      description: A Secret with `username` and `password` for a broker, or a webhook's
                        `signingKey` and the values of its headers.
                  required:
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: give either mqtt or webhook
                    rule: has(self.mqtt) != has(self.webhook)
                maxItems: 8
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
            type: object
            description: Which streams, and their settings. Of several presets that give a field, the
              one that names the most labels wins, then the first by name.
        required:
        - metadata
        type: object
