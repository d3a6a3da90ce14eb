# Prometheus alerts for one heartbeat monitor or several, scraped as the job "heartbeat".
groups:
  - name: heartbeat
    rules:
      # A host that one monitor still hears is alive: the trouble is on the way to the others.
      - alert: HeartbeatHostDown
        expr: |
          count by (host) (heartbeat_host_down{job="heartbeat"} == 1)
            >= on () group_left count(up{job="heartbeat"} == 1)
        labels:
          severity: critical
        annotations:
          summary: "No monitor hears {{ $labels.host }}"

      - alert: HeartbeatMonitorGone
        expr: |
          up{job="heartbeat"} == 0
            or heartbeat_healthy{job="heartbeat"} == 0
            or absent(up{job="heartbeat"})
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'The heartbeat monitor {{ or $labels.instance "job" }} is gone or has stalled'

      # Most failures are over within a few retries.
      - alert: HeartbeatWebhookFailing
        expr: heartbeat_webhook_failing{job="heartbeat"} == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The heartbeat monitor {{ $labels.instance }} cannot deliver its alerts"

      - alert: HeartbeatAlertsDropped
        expr: increase(heartbeat_webhook_dropped_alerts_total{job="heartbeat"}[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "The heartbeat monitor {{ $labels.instance }} has given up alerts: see its log"

      - alert: HeartbeatMonitorCannotWrite
        expr: |
          heartbeat_state_failing{job="heartbeat"} + heartbeat_log_failing{job="heartbeat"} > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "The heartbeat monitor {{ $labels.instance }} cannot write its state file or log"

      # It blames no host for that, and so reports a dead one late.
      - alert: HeartbeatMonitorLosingBeats
        expr: heartbeat_losing_beats{job="heartbeat"} == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "The heartbeat monitor {{ $labels.instance }} is losing beats"
