groups:
  - name: freshframe
    rules:
      - alert: FreshFrameCameraDown
        expr: freshframe_stream_condition{condition="SourceConnected"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The camera of {{ $labels.stream }} sends nothing.
          description: The reason of the stream's SourceConnected condition names the cause.
      - alert: FreshFrameResultsStale
        # A dead camera and a waiting stream have alerts of their own.
        expr: >-
          freshframe_stream_result_age_seconds > 60
          unless on (stream) freshframe_stream_condition{condition=~"SourceConnected|Scheduled"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.stream }} has had no result for {{ $value | humanizeDuration }}.'
          description: The reason of the stream's Ready condition names the cause.
      - alert: FreshFrameStreamWaiting
        expr: freshframe_stream_condition{condition="Scheduled"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.stream }} has no node.'
          description: The reason of the stream's Scheduled condition names the limit that it hit.
      - alert: FreshFrameSinkFailing
        expr: freshframe_stream_condition{condition="SinksDelivering"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A sink of {{ $labels.stream }} is dead or slow, and misses results.
          description: The stream's SinksDelivering condition names the sink and the cause.
      - alert: FreshFrameAccuracyBelowFloor
        expr: freshframe_pool_condition{condition="AccuracyMet"} == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The long-term accuracy of pool {{ $labels.pool }} is below its floor.
          description: Add CPU or bandwidth, allow higher resolutions, or lower minAccuracyPercent.
      - alert: FreshFrameControllerStalled
        expr: freshframe_controller_pass_age_seconds > 120
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The controller has finished no pass for {{ $value | humanizeDuration }}.
          description: Streams go on under their last assignment, but nothing is planned or watched.
      - alert: FreshFrameOperatorAbsent
        expr: absent(freshframe_controller_pass_age_seconds)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No FreshFrame operator is being scraped.
          description: Streams go on under their last assignment, but no other alert can fire.
