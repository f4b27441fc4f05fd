# Generated from operator/freshframe/resources by hack/generate.py. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: videostreams.freshframe.dev
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: freshframe.dev
  scope: Namespaced
  names:
    kind: VideoStream
    plural: videostreams
    singular: videostream
    shortNames:
    - vstream
    categories:
    - freshframe
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Status
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Node
      type: string
      jsonPath: .status.assignment.node
    - name: Model
      type: string
      jsonPath: .status.assignment.model
    - name: Resolution
      type: integer
      jsonPath: .status.assignment.resolution
    - name: Policy
      type: string
      jsonPath: .status.assignment.policy
    - name: CPU
      type: string
      jsonPath: .status.assignment.cpu
    - name: Bandwidth
      type: string
      jsonPath: .status.assignment.bandwidth
    - name: FPS
      type: number
      jsonPath: .status.measured.fps
    - name: Accuracy
      type: number
      jsonPath: .status.measured.accuracy
    - name: AoPI
      type: number
      jsonPath: .status.measured.aopiSeconds
    - name: Pool
      type: string
      jsonPath: .spec.pool
      priority: 1
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        description: One camera, kept as fresh as its pool allows.
        properties:
          apiVersion:
            type: string
          metadata:
            type: object
          kind:
            type: string
          spec:
            properties:
              source:
                properties:
                  url:
                    description: An rtsp(s), rtmp(s) or http(s) camera, a file (looped at its own rate),
                      or demo://.
                    maxLength: 2048
                    minLength: 1
                    type: string
                    x-kubernetes-validations:
                    - message: must be a file's path, or start with rtsp://, rtsps://, rtmp://, rtmps://,
                        http://, https://, file://, v4l2://, demo://
                      rule: self.matches("^[ \t\r\n\u00a0\u200b\ufeff]*(?i:rtsp|rtsps|rtmp|rtmps|http|https|file|v4l2|demo)://")
                        || !self.matches("^[ \t\r\n\u00a0\u200b\ufeff]*[A-Za-z][A-Za-z0-9+.-]*:/")
                    - message: must hold no control characters
                      rule: self.matches("^[ \t\r\n\u00a0\u200b\ufeff]*([^\u0000-\u001f \t\r\n\u00a0\u200b\ufeff][^\u0000-\u001f]*)?[
                        \t\r\n\u00a0\u200b\ufeff]*$")
                  substreams:
                    description: The camera's smaller streams. The plan opens the cheapest that the scene
                      allows, and boxes stay in the pixels of `url`.
                    items:
                      description: The same view from the same camera, in fewer pixels.
                      properties:
                        url:
                          description: An rtsp(s), rtmp(s) or http(s) stream. It uses the source's Secret
                            and transport.
                          maxLength: 2048
                          minLength: 1
                          type: string
                          x-kubernetes-validations:
                          - message: must start with rtsp://, rtsps://, rtmp://, rtmps://, http://, https://
                            rule: self.matches("^[ \t\r\n\u00a0\u200b\ufeff]*(?i:rtsp|rtsps|rtmp|rtmps|http|https)://")
                          - message: must hold no control characters
                            rule: self.matches("^[ \t\r\n\u00a0\u200b\ufeff]*([^\u0000-\u001f \t\r\n\u00a0\u200b\ufeff][^\u0000-\u001f]*)?[
                              \t\r\n\u00a0\u200b\ufeff]*$")
                      required:
                      - url
                      type: object
                    maxItems: 3
                    type: array
                  credentialsSecretRef:
                    properties:
                      name:
                        description: The name of an object in the stream's namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - name
                    type: object
                    description: A Secret with the camera's `username` and `password`.
                  transport:
                    enum:
                    - Auto
                    - TCP
                    - UDP
                    - DirectTCP
                    - DirectUDP
                    type: string
                    description: How rtsp:// carries the video. Auto, the default, is TCP, or UDP if the
                      camera has no TCP. With DirectTCP and DirectUDP, FFmpeg dials the camera itself,
                      and not through our relay.
                  aspectRatio:
                    maxLength: 9
                    pattern: ^[1-9][0-9]{0,3}:[1-9][0-9]{0,3}$
                    type: string
                    description: The upright picture's true shape, such as "16:9", if the camera declares
                      a wrong one.
                required:
                - url
                type: object
                description: The camera.
              suspend:
                description: Close the camera's connection and free its share. What it has learned and
                  counted is kept.
                type: boolean
                default: false
              privacyMasks:
                description: Regions that the agent paints grey before any picture or clip leaves it.
                items:
                  description: A part of the picture.
                  properties:
                    name:
                      description: The region's name in results and topics.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    displayName:
                      maxLength: 63
                      minLength: 1
                      type: string
                      description: A name in any script, which the dashboard shows.
                    polygon:
                      description: Corners as [x, y], in percent of the upright frame from its top left.
                      items:
                        items:
                          maximum: 100
                          minimum: 0
                          type: integer
                        maxItems: 2
                        minItems: 2
                        type: array
                      maxItems: 64
                      minItems: 3
                      type: array
                  required:
                  - name
                  - polygon
                  type: object
                maxItems: 32
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              zones:
                description: If given, only objects whose bottom centre is in a zone are reported.
                items:
                  description: A part of the picture in which objects are counted.
                  properties:
                    name:
                      description: The region's name in results and topics.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    displayName:
                      maxLength: 63
                      minLength: 1
                      type: string
                      description: A name in any script, which the dashboard shows.
                    polygon:
                      description: Corners as [x, y], in percent of the upright frame from its top left.
                      items:
                        items:
                          maximum: 100
                          minimum: 0
                          type: integer
                        maxItems: 2
                        minItems: 2
                        type: array
                      maxItems: 64
                      minItems: 3
                      type: array
                    dwell:
                      maxLength: 32
                      pattern: ^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$
                      type: string
                      description: An object that stays this long, such as 30s, gives a Dwelled event.
                  required:
                  - name
                  - polygon
                  type: object
                maxItems: 32
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              ignore:
                description: Regions in which nothing is reported.
                items:
                  description: A part of the picture.
                  properties:
                    name:
                      description: The region's name in results and topics.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    displayName:
                      maxLength: 63
                      minLength: 1
                      type: string
                      description: A name in any script, which the dashboard shows.
                    polygon:
                      description: Corners as [x, y], in percent of the upright frame from its top left.
                      items:
                        items:
                          maximum: 100
                          minimum: 0
                          type: integer
                        maxItems: 2
                        minItems: 2
                        type: array
                      maxItems: 64
                      minItems: 3
                      type: array
                  required:
                  - name
                  - polygon
                  type: object
                maxItems: 32
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              lines:
                description: An object whose bottom centre crosses one gives a LineCrossed event. If there
                  are zones, a line counts only inside them.
                items:
                  description: A line at which crossings are counted.
                  properties:
                    name:
                      description: The line's name in events and counts.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    displayName:
                      maxLength: 63
                      minLength: 1
                      type: string
                      description: A name in any script, which the dashboard shows.
                    points:
                      description: Its ends as [x, y], in percent like a zone's corners. Forward is from
                        left to right across a line that is drawn from top to bottom.
                      items:
                        items:
                          maximum: 100
                          minimum: 0
                          type: integer
                        maxItems: 2
                        minItems: 2
                        type: array
                      maxItems: 2
                      minItems: 2
                      type: array
                    countSince:
                      format: date-time
                      maxLength: 40
                      type: string
                      description: Set it to the present time, such as 2026-12-20T10:00:00Z, to reset
                        the totals that the stream publishes. The history keeps its counts.
                  required:
                  - name
                  - points
                  type: object
                maxItems: 32
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              task:
                enum:
                - Detection
                - SemanticSegmentation
                - InstanceSegmentation
                type: string
                description: What to find.
                default: Detection
              mode:
                enum:
                - Watch
                - FrameByFrame
                type: string
                description: Watch looks only where the picture changes, and follows objects in between.
                  FrameByFrame runs the model on whole frames, and remembers nothing between them.
                default: Watch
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
                default:
                - 160
                - 192
                - 256
                - 320
                - 416
                - 640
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
                default:
                - FCFS
                - LCFSP
                - OnDemand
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
                default: 30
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
                default: 60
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
                default:
                  minWidthPercent: 0
                  maxWidthPercent: 100
                  minHeightPercent: 0
                  maxHeightPercent: 100
              eventPictures:
                description: Take a picture of each object for its events, paid from the stream's bandwidth.
                  False also forbids the pictures and clips of alerts.
                type: boolean
                default: true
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
                default:
                - Covered
                - Moved
              weight:
                description: How much this stream's freshness counts. When there is no room, the lowest
                  weights wait.
                maximum: 1000
                minimum: 1
                type: integer
                default: 1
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
                default: {}
              audits:
                description: False gives live frames all of the stream's shares. Its accuracy is then
                  unknown and the plan learns nothing of it, so give it one model and one resolution.
                type: boolean
                default: true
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
              overrides:
                description: The fields that keep their default against a StreamPreset. Any other value
                  wins by itself.
                items:
                  enum:
                  - task
                  - mode
                  - models
                  - resolutions
                  - policies
                  - classes
                  - classAliases
                  - minScorePercent
                  - classMinScorePercent
                  - minStillScorePercent
                  - objectSize
                  - eventPictures
                  - viewChecks
                  - weight
                  - minAccuracyPercent
                  - agreement
                  - audits
                  - sinks
                  type: string
                maxItems: 32
                type: array
                x-kubernetes-list-type: set
              pool:
                description: The EdgePool that serves the stream.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                type: string
                default: default
              pods:
                description: Pod settings, over the pool's.
                properties:
                  agent:
                    properties:
                      nodeSelector:
                        additionalProperties:
                          maxLength: 63
                          type: string
                        maxProperties: 32
                        type: object
                        description: Labels that the pod's node must have.
                      tolerations:
                        items:
                          description: A taint that the pod accepts, as in a pod's own spec.
                          properties:
                            key:
                              maxLength: 317
                              type: string
                              description: The taint's key; none matches all.
                            operator:
                              description: Whether the value must match.
                              enum:
                              - Equal
                              - Exists
                              type: string
                              default: Equal
                            value:
                              maxLength: 63
                              type: string
                              description: The taint's value.
                            effect:
                              enum:
                              - NoSchedule
                              - PreferNoSchedule
                              - NoExecute
                              type: string
                              description: The taint's effect; none matches all.
                            tolerationSeconds:
                              type: integer
                              description: How long a NoExecute taint is borne.
                          type: object
                        maxItems: 32
                        type: array
                        description: Taints that the pod accepts.
                      memory:
                        maxLength: 32
                        pattern: ^([0-9]+(?:\.[0-9]+)?(?:e[0-9]{1,2})?)([numkMGTPE]|[KMGTPE]i)?$
                        x-kubernetes-int-or-string: true
                        x-kubernetes-validations:
                        - message: must be more than zero, and at most 1E
                          rule: isQuantity(string(self)) && !quantity(string(self)).isLessThan(quantity('1n'))
                            && !quantity(string(self)).isGreaterThan(quantity('1E'))
                        description: The pod's least memory request. Its limit is at least four times
                          this.
                        anyOf:
                        - type: integer
                        - type: string
                      labels:
                        additionalProperties:
                          maxLength: 63
                          type: string
                        maxProperties: 32
                        type: object
                        description: Labels for the pod.
                      annotations:
                        additionalProperties:
                          maxLength: 4096
                          type: string
                        maxProperties: 32
                        type: object
                        description: Annotations for the pod.
                      env:
                        items:
                          description: An environment variable, as in a pod's own spec.
                          properties:
                            name:
                              description: Its name.
                              maxLength: 253
                              pattern: ^[A-Za-z_][A-Za-z0-9_]*$
                              type: string
                            value:
                              maxLength: 4096
                              type: string
                              description: Its value.
                            valueFrom:
                              properties:
                                secretKeyRef:
                                  properties:
                                    name:
                                      description: A Secret in the stream's namespace.
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                                      type: string
                                    key:
                                      description: One of its keys.
                                      maxLength: 253
                                      minLength: 1
                                      type: string
                                  required:
                                  - name
                                  - key
                                  type: object
                                  description: The Secret's key that holds the value.
                              required:
                              - secretKeyRef
                              type: object
                              description: Where its value is, in place of `value`.
                          required:
                          - name
                          type: object
                        maxItems: 32
                        type: array
                        description: Environment variables. Those that the operator sets cannot be replaced.
                      priorityClassName:
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                        description: The pod's PriorityClass.
                      cpu:
                        maxLength: 32
                        pattern: ^([0-9]+(?:\.[0-9]+)?(?:e[0-9]{1,2})?)([numkMGTPE]|[KMGTPE]i)?$
                        x-kubernetes-int-or-string: true
                        x-kubernetes-validations:
                        - message: must be more than zero, and at most 1E
                          rule: isQuantity(string(self)) && !quantity(string(self)).isLessThan(quantity('1n'))
                            && !quantity(string(self)).isGreaterThan(quantity('1E'))
                        description: The pod's least CPU request. Above it, the request follows what the
                          agent uses. It has no limit, since a camera must be decoded at its own rate.
                        anyOf:
                        - type: integer
                        - type: string
                      external:
                        type: boolean
                        description: 'Start no pod: the agent runs elsewhere, by `freshframe agent`.'
                    type: object
                    description: The pod that holds the camera connection.
                  worker:
                    properties:
                      nodeSelector:
                        additionalProperties:
                          maxLength: 63
                          type: string
                        maxProperties: 32
                        type: object
                        description: Labels that the pod's node must have.
                      tolerations:
                        items:
                          description: A taint that the pod accepts, as in a pod's own spec.
                          properties:
                            key:
                              maxLength: 317
                              type: string
                              description: The taint's key; none matches all.
                            operator:
                              description: Whether the value must match.
                              enum:
                              - Equal
                              - Exists
                              type: string
                              default: Equal
                            value:
                              maxLength: 63
                              type: string
                              description: The taint's value.
                            effect:
                              enum:
                              - NoSchedule
                              - PreferNoSchedule
                              - NoExecute
                              type: string
                              description: The taint's effect; none matches all.
                            tolerationSeconds:
                              type: integer
                              description: How long a NoExecute taint is borne.
                          type: object
                        maxItems: 32
                        type: array
                        description: Taints that the pod accepts.
                      memory:
                        maxLength: 32
                        pattern: ^([0-9]+(?:\.[0-9]+)?(?:e[0-9]{1,2})?)([numkMGTPE]|[KMGTPE]i)?$
                        x-kubernetes-int-or-string: true
                        x-kubernetes-validations:
                        - message: must be more than zero, and at most 1E
                          rule: isQuantity(string(self)) && !quantity(string(self)).isLessThan(quantity('1n'))
                            && !quantity(string(self)).isGreaterThan(quantity('1E'))
                        description: The pod's least memory request. Its limit is at least four times
                          this.
                        anyOf:
                        - type: integer
                        - type: string
                      labels:
                        additionalProperties:
                          maxLength: 63
                          type: string
                        maxProperties: 32
                        type: object
                        description: Labels for the pod.
                      annotations:
                        additionalProperties:
                          maxLength: 4096
                          type: string
                        maxProperties: 32
                        type: object
                        description: Annotations for the pod.
                      env:
                        items:
                          description: An environment variable, as in a pod's own spec.
                          properties:
                            name:
                              description: Its name.
                              maxLength: 253
                              pattern: ^[A-Za-z_][A-Za-z0-9_]*$
                              type: string
                            value:
                              maxLength: 4096
                              type: string
                              description: Its value.
                            valueFrom:
                              properties:
                                secretKeyRef:
                                  properties:
                                    name:
                                      description: A Secret in the stream's namespace.
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                                      type: string
                                    key:
                                      description: One of its keys.
                                      maxLength: 253
                                      minLength: 1
                                      type: string
                                  required:
                                  - name
                                  - key
                                  type: object
                                  description: The Secret's key that holds the value.
                              required:
                              - secretKeyRef
                              type: object
                              description: Where its value is, in place of `value`.
                          required:
                          - name
                          type: object
                        maxItems: 32
                        type: array
                        description: Environment variables. Those that the operator sets cannot be replaced.
                      priorityClassName:
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                        description: The pod's PriorityClass.
                    type: object
                    description: The inference pod.
                  imagePullSecrets:
                    items:
                      properties:
                        name:
                          description: The name of an object in the stream's namespace.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          type: string
                      required:
                      - name
                      type: object
                    maxItems: 8
                    type: array
                    description: Secrets for pulling the inference image.
                  volume:
                    properties:
                      claimName:
                        description: A PersistentVolumeClaim in the stream's namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - claimName
                    type: object
                    description: Clips and models, mounted read-only at /data, where relative paths start.
                  serviceType:
                    enum:
                    - ClusterIP
                    - NodePort
                    - LoadBalancer
                    type: string
                    description: The type of the stream's Service. An external agent needs one that it
                      can reach.
                  servicePort:
                    maximum: 65535
                    minimum: 1
                    type: integer
                    description: The Service's port; 8080 by default. On k3s each LoadBalancer needs one
                      of its own.
                type: object
            required:
            - source
            type: object
            description: The camera and the choices that the planner has.
          status:
            properties:
              observedGeneration:
                description: The generation of the spec that was last acted on.
                type: integer
                default: -1
              conditions:
                description: The state, by aspect.
                items:
                  description: One aspect of a resource's state.
                  properties:
                    type:
                      description: The aspect.
                      maxLength: 64
                      type: string
                    status:
                      description: Whether it holds.
                      enum:
                      - 'True'
                      - 'False'
                      - Unknown
                      type: string
                    reason:
                      description: The cause, as one CamelCase word.
                      maxLength: 256
                      type: string
                    message:
                      description: The cause, as a sentence.
                      maxLength: 2048
                      type: string
                    observedGeneration:
                      type: integer
                      description: The generation of the spec that this is about.
                    lastTransitionTime:
                      description: When `status` last changed.
                      format: date-time
                      type: string
                  required:
                  - type
                  - status
                  - reason
                  - lastTransitionTime
                  type: object
                maxItems: 16
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              assignment:
                properties:
                  node:
                    description: The worker's node.
                    type: string
                  model:
                    description: The model.
                    type: string
                  resolution:
                    description: The long side of the frames sent, in pixels.
                    type: integer
                  policy:
                    enum:
                    - FCFS
                    - LCFSP
                    - OnDemand
                    type: string
                    description: The queue policy.
                  cpu:
                    description: The worker's CPU share.
                    type: string
                  cpuLimit:
                    type: string
                    description: In Watch mode, the ceiling for bursts. The share is then a mean.
                  threads:
                    type: integer
                    description: The threads on which its models may run, if more than one.
                  deviceMillis:
                    type: integer
                    description: On an accelerator, its share of the device's time, in thousandths. `cpu`
                      is then fixed.
                  bandwidth:
                    description: The agent's bit/s.
                    type: string
                  followedFps:
                    type: number
                    description: In Watch mode, the frames that are followed each second while something
                      moves.
                  looksPerSecond:
                    type: number
                    description: The looks that the share then pays for.
                  borrowedCpu:
                    type: string
                    description: The node's idle time that the worker may then use, besides its share.
                  aopiOnTwiceTheCpuSeconds:
                    type: number
                    description: What the plan would expect of twice the share. If it is no lower, CPU
                      is not what lacks.
                  predictedAopiSeconds:
                    type: number
                    description: The AoPI that the plan expects.
                required:
                - node
                - model
                - resolution
                - policy
                - cpu
                - bandwidth
                type: object
                description: The plan's choice.
              agent:
                properties:
                  node:
                    type: string
                    description: The agent's node.
                  cpu:
                    type: string
                    description: What it costs, as measured. Its request follows this, and a stream that
                      waits keeps it.
                  onTrial:
                    description: Whether it has yet to show that it fits. If it does not, the stream waits.
                    type: boolean
                    default: false
                type: object
                description: On Kubernetes, the agent's place in the plan.
              memory:
                properties:
                  worker:
                    description: What is set aside for the worker. Its request follows this.
                    type: string
                  agent:
                    type: string
                    description: The same for the agent.
                required:
                - worker
                type: object
                description: Its memory in the plan, as measured and with a margin. A stream that waits
                  keeps it.
              measured:
                properties:
                  uploadFps:
                    description: Frames that reach the worker each second.
                    type: number
                  fps:
                    description: Results each second.
                    type: number
                  looksPerSecond:
                    type: number
                    description: Frames each second of which the model saw some part.
                  cpuMillis:
                    description: The CPU that the worker used.
                    type: integer
                  deviceMillis:
                    type: integer
                    description: On an accelerator, the thousandths of the device's time that it used.
                  agentCpuMillis:
                    type: integer
                    description: The CPU that the agent used.
                  memoryBytes:
                    type: integer
                    description: The memory that the worker has lately held, on average, and shared with
                      no other.
                  agentMemoryBytes:
                    type: integer
                    description: The same for the agent.
                  bandwidthBps:
                    description: The bit/s that the worker received.
                    type: integer
                  accuracy:
                    type: number
                    description: The share of recent audits that agreed with the reference. This is not
                      ground truth. Empty frames count for nothing, and with no other it is absent.
                  ageSeconds:
                    type: number
                    description: The mean age of the newest result.
                  aopiSeconds:
                    type: number
                    description: An estimate of the mean age of the newest correct result, from that age
                      and the audits.
                  drops:
                    additionalProperties:
                      type: integer
                    description: Frames that gave no result, by reason.
                    type: object
                required:
                - uploadFps
                - fps
                - cpuMillis
                - bandwidthBps
                type: object
                description: Figures of the last slot.
              profile:
                properties:
                  referenceModel:
                    description: The model that the others are held against.
                    type: string
                  frameRate:
                    type: number
                    description: The camera's measured frames a second.
                  options:
                    description: Each model at each resolution.
                    items:
                      properties:
                        model:
                          description: The model.
                          type: string
                        resolution:
                          description: The long side, in pixels.
                          type: integer
                        accuracy:
                          description: The estimated agreement with the reference.
                          type: number
                        evidence:
                          description: The faded number of probe frames behind that.
                          type: number
                        errorRunSeconds:
                          description: The mean length of a run of errors.
                          type: number
                        cpuSeconds:
                          description: The CPU that one frame costs; on an accelerator, the device's time.
                          type: number
                        cpuVariation:
                          description: That cost's coefficient of variation.
                          type: number
                        bits:
                          description: The size of one frame.
                          type: number
                        lookCpuSeconds:
                          type: number
                          description: In Watch mode, the CPU that a mean look costs.
                        lookBits:
                          type: number
                          description: In Watch mode, the size of a mean look's regions.
                      required:
                      - model
                      - resolution
                      - accuracy
                      - evidence
                      - errorRunSeconds
                      - cpuSeconds
                      - cpuVariation
                      - bits
                      type: object
                    type: array
                  activity:
                    properties:
                      share:
                        description: The part of recent time in which something moved.
                        type: number
                      driftRate:
                        description: How often followed results go wrong, for each second since a look.
                        type: number
                      frameCpuSeconds:
                        description: The CPU that a frame costs the worker without a look.
                        type: number
                      agentFrameCpuSeconds:
                        type: number
                        description: What following it costs the agent.
                    required:
                    - share
                    - driftRate
                    - frameCpuSeconds
                    type: object
                    description: In Watch mode, what the scene is like.
                  threading:
                    properties:
                      cores:
                        description: The cores that the worker may run on.
                        type: integer
                      parallelism:
                        description: The cores that one frame keeps busy.
                        type: number
                        default: 1
                      speedup:
                        type: number
                        description: How many times as fast the model in use runs on its threads as on
                          one.
                    required:
                    - cores
                    type: object
                    description: What several cores gain, where there are several.
                required:
                - referenceModel
                - options
                type: object
                description: What has been learned. A new worker or operator starts from it.
              switchedOff:
                type: boolean
                description: Whether its switch in Home Assistant has suspended it.
            type: object
            description: What the stream was given, and how it fares.
            default: {}
        required:
        - metadata
        - spec
        type: object
        x-kubernetes-validations:
        - rule: self.metadata.name.matches('^[a-z]([-a-z0-9]{0,46}[a-z0-9])?$')
          message: 'a stream''s name names its Service and pods: at most 48 lower-case letters, digits
            and dashes, starting with a letter'
