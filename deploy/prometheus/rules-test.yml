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
      - {series: pvstream_judged_ratio, values: 0.99+0x480}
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
  - name: A plant whose readings are not judged is named, and a blind detector says so
    interval: 1m
    input_series:
      - {series: pvstream_judged_ratio, values: 0.95+0x90 0.2+0x60}
      - {series: 'pvstream_plant_judged_ratio{plant_id="north"}', values: 0.25+0x150}
    alert_rule_test:
      - {alertname: PvstreamBlind, eval_time: 80m, exp_alerts: []}
      - alertname: PvstreamPlantNotJudged
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning, plant_id: north}
            exp_annotations: {summary: Only 25% of the readings of north are judged; the rest come too late}
      - alertname: PvstreamBlind
        eval_time: 140m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: 'Most readings are stored but not judged, so no alarm means little'}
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
