# For `promtool test rules`: each fault raises one alert, its own.
rule_files: [../../helm/freshframe/files/rules.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: freshframe_controller_pass_age_seconds, values: 2x40 200x5}
      - {series: 'freshframe_stream_condition{stream="a/well", condition="SourceConnected"}', values: 1 0 1x40}
      - {series: 'freshframe_stream_result_age_seconds{stream="a/well"}', values: 0.1x40}
      - {series: 'freshframe_stream_condition{stream="a/dead", condition="SourceConnected"}', values: 0x40}
      - {series: 'freshframe_stream_result_age_seconds{stream="a/dead"}', values: 0+60x40}
      - {series: 'freshframe_stream_condition{stream="a/waits", condition="Scheduled"}', values: 0x40}
      - {series: 'freshframe_stream_result_age_seconds{stream="a/waits"}', values: 0+60x40}
      - {series: 'freshframe_stream_result_age_seconds{stream="a/stuck"}', values: 0+60x40}
      - {series: 'freshframe_stream_condition{stream="a/well", condition="SinksDelivering"}', values: 0x40}
      - {series: 'freshframe_pool_condition{pool="p", condition="AccuracyMet"}', values: 0x40}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples: []
      - expr: count by (alertname, stream, pool) (ALERTS{alertstate="firing"})
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="FreshFrameCameraDown", stream="a/dead"}', value: 1}
          - {labels: '{alertname="FreshFrameStreamWaiting", stream="a/waits"}', value: 1}
          - {labels: '{alertname="FreshFrameResultsStale", stream="a/stuck"}', value: 1}
          - {labels: '{alertname="FreshFrameSinkFailing", stream="a/well"}', value: 1}
          - {labels: '{alertname="FreshFrameAccuracyBelowFloor", pool="p"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing", severity="critical"})
        eval_time: 45m
        exp_samples: [{labels: '{alertname="FreshFrameControllerStalled"}', value: 1}]
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: [{labels: '{alertname="FreshFrameOperatorAbsent"}', value: 1}]
