# Generated from operator/freshframe/resources by hack/generate.py. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: alertrules.freshframe.dev
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: freshframe.dev
  scope: Namespaced
  names:
    kind: AlertRule
    plural: alertrules
    singular: alertrule
    shortNames:
    - arule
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
    - name: Streams
      type: integer
      jsonPath: .status.matched
    - name: Armed
      type: integer
      jsonPath: .status.armed
    - name: Delivery
      type: string
      jsonPath: .status.conditions[?(@.type=="Delivering")].reason
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        description: One alert for each visit, or for a camera that has failed.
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
              triggers:
                description: What raises an alert.
                items:
                  enum:
                  - Object
                  - CameraDown
                  - CameraCovered
                  - CameraMoved
                  type: string
                maxItems: 4
                minItems: 1
                type: array
                x-kubernetes-list-type: set
                default:
                - Object
              classes:
                description: The classes of object. By default all that the stream reports.
                items:
                  maxLength: 253
                  minLength: 1
                  type: string
                maxItems: 256
                type: array
                x-kubernetes-list-type: set
              zones:
                description: An object must be in one of these zones of its stream. By default it may
                  be anywhere.
                items:
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                  type: string
                maxItems: 32
                type: array
                x-kubernetes-list-type: set
              quietPeriod:
                description: An alert ends after so long with no object that matches.
                maxLength: 32
                pattern: ^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$
                type: string
                default: 30s
              schedule:
                properties:
                  timeZone:
                    description: Of the periods, and of the time in a notification. A name such as Europe/Berlin.
                    maxLength: 64
                    minLength: 1
                    type: string
                    default: UTC
                  periods:
                    description: When alerts may start. By default always.
                    items:
                      properties:
                        days:
                          description: The days on which it starts.
                          items:
                            enum:
                            - Mon
                            - Tue
                            - Wed
                            - Thu
                            - Fri
                            - Sat
                            - Sun
                            type: string
                          maxItems: 7
                          minItems: 1
                          type: array
                          x-kubernetes-list-type: set
                          default:
                          - Mon
                          - Tue
                          - Wed
                          - Thu
                          - Fri
                          - Sat
                          - Sun
                        start:
                          description: A time such as "22:00", in quotes.
                          maxLength: 5
                          pattern: ^([01][0-9]|2[0-3]):[0-5][0-9]$
                          type: string
                          default: 00:00
                        end:
                          description: One that is no later than `start` is on the next day.
                          maxLength: 5
                          pattern: ^(([01][0-9]|2[0-3]):[0-5][0-9]|24:00)$
                          type: string
                          default: '24:00'
                      type: object
                    maxItems: 32
                    type: array
                type: object
                description: The rule's hours.
                default: {}
              armed:
                description: False raises no alerts, and ends those that go on.
                type: boolean
                default: true
              notify:
                description: Who is told when an alert starts.
                items:
                  properties:
                    name:
                      description: Its name in the status.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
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
                      description: A Secret whose key `url` is an Apprise URL.
                  required:
                  - name
                  - secretRef
                  type: object
                maxItems: 8
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              picture:
                description: Take the whole frame, with the objects boxed.
                type: boolean
                default: true
              clip:
                description: Take a clip, from 8 s before an object's alert to 8 s after.
                type: boolean
                default: true
            type: object
            description: What to alert on, and whom to tell.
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
              matched:
                type: integer
                description: The number of streams to which it applies.
              armed:
                type: integer
                description: The number of those on which it is in force, and armed.
              streams:
                description: The first 100 of their names.
                items:
                  type: string
                maxItems: 100
                type: array
            type: object
            description: What it matches, and whether it delivers.
            default: {}
        required:
        - metadata
        type: object
