# Generated from operator/freshframe/resources by hack/generate.py. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: edgepools.freshframe.dev
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: freshframe.dev
  scope: Cluster
  names:
    kind: EdgePool
    plural: edgepools
    singular: edgepool
    shortNames:
    - epool
    categories:
    - freshframe
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Streams
      type: integer
      jsonPath: .status.streams
    - name: Waiting
      type: integer
      jsonPath: .status.waiting
    - name: Floor%
      type: integer
      jsonPath: .spec.minAccuracyPercent
    - name: Accuracy
      type: number
      jsonPath: .status.longTermAccuracy
    - name: Queue
      type: number
      jsonPath: .status.queue
    - name: AoPI
      type: number
      jsonPath: .status.predictedAopiSeconds
    - name: Gap%
      type: number
      jsonPath: .status.boundGapPercent
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        description: Nodes whose CPU and bandwidth are shared out among streams, under one accuracy floor.
        properties:
          apiVersion:
            type: string
          metadata:
            type: object
          kind:
            type: string
          spec:
            properties:
              nodeSelector:
                additionalProperties:
                  maxLength: 63
                  type: string
                description: Labels of the pool's nodes. A node that several pools select goes to the
                  one that names the most labels, then to the first by name.
                maxProperties: 32
                type: object
              slot:
                description: The time between plans, from 1s to 1h.
                maxLength: 32
                pattern: ^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$
                type: string
                x-kubernetes-validations:
                - message: must be from 1s to 1h
                  rule: duration(self) >= duration('1s') && duration(self) <= duration('1h')
                default: 30s
              minAccuracyPercent:
                description: The floor under the long-term mean accuracy of the pool's streams (Pmin).
                  Accuracy is agreement with each stream's reference, not with ground truth.
                maximum: 100
                minimum: 0
                type: integer
                default: 70
              freshnessWeight:
                description: How much freshness counts against a shortfall in accuracy (V).
                maximum: 1000000
                minimum: 1
                type: integer
                default: 10
              nodeBandwidth:
                description: The bit/s that a node can take in, unless its annotation freshframe.dev/bandwidth
                  says.
                maxLength: 32
                pattern: ^([0-9]+(?:\.[0-9]+)?(?:e[0-9]{1,2})?)([numkMGTPE]|[KMGTPE]i)?$
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: must be from 1k to 1P bit/s (m is a thousandth, M a million)
                  rule: isQuantity(string(self)) && !quantity(string(self)).isLessThan(quantity('1k'))
                    && !quantity(string(self)).isGreaterThan(quantity('1P'))
                anyOf:
                - type: integer
                - type: string
                default: 30M
              pods:
                description: Pod settings for the pool's streams.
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
              accelerator:
                properties:
                  provider:
                    description: ONNX Runtime's execution provider, such as CUDAExecutionProvider. It
                      replaces that of every model.
                    maxLength: 253
                    minLength: 1
                    type: string
                  options:
                    additionalProperties:
                      maxLength: 4096
                      type: string
                    description: The provider's options, such as OpenVINO's device_type.
                    maxProperties: 32
                    type: object
                  resource:
                    maxLength: 317
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?/[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                    type: string
                    description: What the device plugin advertises, such as nvidia.com/gpu. Each worker
                      asks for one. With none, each of the pool's nodes is taken to have one device.
                  replicas:
                    maximum: 10000
                    minimum: 1
                    type: integer
                    description: 'How many of `resource` stand for one device: NVIDIA''s replicas, or
                      Intel''s sharedDevNum. By default all that a node advertises are one device.'
                  runtimeClassName:
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                    description: The workers' RuntimeClass.
                  image:
                    maxLength: 512
                    pattern: ^[!-~]+$
                    type: string
                    description: The workers' image, which must have the provider. By default the chart's.
                  supplementalGroups:
                    description: Groups that may open the device's files, such as the id of the nodes'
                      `render` group.
                    items:
                      maximum: 2147483647
                      minimum: 0
                      type: integer
                    maxItems: 8
                    type: array
                  cpu:
                    description: Each worker's CPU request, for all that it does besides running models.
                    maxLength: 32
                    pattern: ^([0-9]+(?:\.[0-9]+)?(?:e[0-9]{1,2})?)([numkMGTPE]|[KMGTPE]i)?$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be from 10m to 64
                      rule: isQuantity(string(self)) && !quantity(string(self)).isLessThan(quantity('10m'))
                        && !quantity(string(self)).isGreaterThan(quantity('64'))
                    anyOf:
                    - type: integer
                    - type: string
                    default: 100m
                required:
                - provider
                type: object
                x-kubernetes-validations:
                - message: OpenVINO needs options.device_type, such as GPU, or it would take the CPU
                  rule: self.provider != 'OpenVINOExecutionProvider' || (has(self.options) && 'device_type'
                    in self.options)
                description: A GPU or other device that runs the models. The plan then shares out its
                  time, not CPU.
            type: object
            description: The nodes and the goal.
            default: {}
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
              queue:
                type: number
                description: 'The virtual queue (q): how far accuracy has fallen behind the floor.'
              slots:
                description: The slots whose accuracy has been counted.
                type: integer
                default: 0
              longTermAccuracy:
                type: number
                description: Mean agreement with the streams' references, over about the last 288 slots.
              predictedAopiSeconds:
                type: number
                description: The plan's mean AoPI.
              boundGapPercent:
                type: number
                description: The plan's distance from the bound that no plan can beat, in percent of its
                  AoPI.
              streams:
                description: The streams that have a node.
                type: integer
                default: 0
              waiting:
                description: The streams that have none.
                type: integer
                default: 0
              nodes:
                description: Each node's use.
                items:
                  properties:
                    name:
                      description: The node.
                      type: string
                    streams:
                      description: The streams planned onto it.
                      type: integer
                    cpuMillis:
                      description: The CPU given to them.
                      type: integer
                    cpuCapacityMillis:
                      description: The CPU that workers may have.
                      type: integer
                    deviceMillis:
                      type: integer
                      description: With an accelerator, the thousandths of a device's time given to them.
                    deviceCapacityMillis:
                      type: integer
                      description: With an accelerator, 1000 for each of the node's devices.
                    agentCpuMillis:
                      type: integer
                      description: The CPU that the node's agents take besides.
                    bandwidthBps:
                      description: The bit/s given to those whose agents are elsewhere.
                      type: integer
                    bandwidthCapacityBps:
                      description: The bit/s that the node can take in.
                      type: integer
                    speed:
                      maximum: 100
                      minimum: 0.01
                      type: number
                      description: How fast it runs the same work against the pool's other nodes, where
                        that differs.
                  required:
                  - name
                  - streams
                  - cpuMillis
                  - cpuCapacityMillis
                  - bandwidthBps
                  - bandwidthCapacityBps
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
            type: object
            description: The last plan.
            default: {}
        required:
        - metadata
        type: object
