# Who watches the watcher. Scrape the detector's health.metrics_port as the job "pvstream".
groups:
  - name: pvstream
    rules:
      - alert: PvstreamDown
        expr: up{job="pvstream"} == 0 or absent(up{job="pvstream"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The detector is not running, so no alarm means nothing
      - alert: PvstreamUnhealthy
        expr: pvstream_healthy == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The detector is late, blind, cut off or has stale models; `pvstream status` says which
      - alert: PvstreamRejects
        expr: increase(pvstream_rejects_total[1h]) > 0.01 * increase(pvstream_readings_total[1h])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of readings are rejected; the rejects table says why
      - alert: PvstreamUnknownArrays
        expr: increase(pvstream_unknown_readings_total[1h]) > 0
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: Readings come from arrays that are not registered, and so are not watched
      - alert: PvstreamBlind
        expr: pvstream_judged_ratio < 0.5
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: Most readings are stored but not judged, so no alarm means little
      - alert: PvstreamPlantNotJudged
        expr: pvstream_plant_judged_ratio
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Only {{ $value | humanizePercentage }} of the readings of {{ $labels.plant_id }} are judged; the rest come too late
  # Scrape notify.metrics_port as the job "pvstream-notify".
  - name: pvstream-notify
    rules:
      - alert: PvstreamNotifierDown
        expr: up{job="pvstream-notify"} == 0 or absent(up{job="pvstream-notify"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The notifier is not running, so nobody is told of an alarm
      - alert: PvstreamNotifierUnhealthy
        expr: pvstream_notify_healthy == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Alarms do not reach {{ $labels.destination }}; `pvstream status` says why
