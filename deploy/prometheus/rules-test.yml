# promtool test rules deploy/prometheus/rules-test.yml
rule_files: [rules.yml]
tests:
  - name: A healthy detector raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="pvstream"}', values: 1+0x480}
      - {series: 'up{job="pvstream-notify"}', values: 1+0x480}
      - {series: 'pvstream_notify_healthy{destination="pager"}', values: 1+0x480}
      - {series: pvstream_healthy, values: 1+0x480}
      - {series: pvstream_readings_total, values: 0+1000x480}
      - {series: pvstream_rejects_total, values: 0+1x480}
      - {series: pvstream_unknown_readings_total, values: 5+0x480}
    promql_expr_test:
      - {expr: count(ALERTS), eval_time: 8h, exp_samples: []}
  - name: Each rule fires, also when the target is gone altogether
    interval: 1m
    input_series:
      - {series: pvstream_healthy, values: 0+0x480}
      - {series: pvstream_readings_total, values: 0+1000x480}
      - {series: pvstream_rejects_total, values: 0+50x480}
      - {series: pvstream_unknown_readings_total, values: 0+1x480}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 8h, exp_samples: [{value: 5}]}
  - name: A destination that is not reached is named, and then the notifier's death
    interval: 1m
    input_series:
      - {series: 'up{job="pvstream-notify"}', values: 1+0x30 0+0x30}
      - {series: 'pvstream_notify_healthy{destination="desk"}', values: 1+0x30}
      - {series: 'pvstream_notify_healthy{destination="pager"}', values: 0+0x30}
    alert_rule_test:
      - {alertname: PvstreamNotifierDown, eval_time: 20m, exp_alerts: []}
      - alertname: PvstreamNotifierUnhealthy
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, destination: pager}
            exp_annotations: {summary: Alarms do not reach pager; `pvstream status` says why}
      - alertname: PvstreamNotifierDown
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: pvstream-notify}
            exp_annotations: {summary: 'The notifier is not running, so nobody is told of an alarm'}
