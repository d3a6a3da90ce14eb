# promtool test rules deploy/heartbeat.rules.test.yml
rule_files: [heartbeat.rules.yml]
tests:
  - name: a host is down when every monitor that is up finds it silent
    interval: 1m
    input_series:
      - { series: 'up{job="heartbeat", instance="a"}', values: "1x5" }
      - { series: 'up{job="heartbeat", instance="b"}', values: "1 1 0 0 0 0" }
      - { series: 'heartbeat_host_down{job="heartbeat", instance="a", host="both"}', values: "1x5" }
      - series: 'heartbeat_host_down{job="heartbeat", instance="b", host="both"}'
        values: "0 1 stale"
      - { series: 'heartbeat_host_down{job="heartbeat", instance="a", host="one"}', values: "1x5" }
    alert_rule_test:
      - { eval_time: 0m, alertname: HeartbeatHostDown, exp_alerts: [] }
      - eval_time: 1m
        alertname: HeartbeatHostDown
        exp_alerts:
          - exp_labels: { host: both, severity: critical }
            exp_annotations: { summary: No monitor hears both }
      - eval_time: 2m
        alertname: HeartbeatHostDown
        exp_alerts:
          - exp_labels: { host: both, severity: critical }
            exp_annotations: { summary: No monitor hears both }
          - exp_labels: { host: one, severity: critical }
            exp_annotations: { summary: No monitor hears one }

  - name: a monitor is gone after a minute with no answer or no check, but not for a restart
    interval: 1m
    input_series:
      - { series: 'up{job="heartbeat", instance="gone"}', values: "1 0 0" }
      - { series: 'up{job="heartbeat", instance="restarting"}', values: "1 1 0" }
      - { series: 'up{job="heartbeat", instance="stalled"}', values: "1 1 1" }
      - { series: 'heartbeat_healthy{job="heartbeat", instance="stalled"}', values: "1 0 0" }
    alert_rule_test:
      - eval_time: 2m
        alertname: HeartbeatMonitorGone
        exp_alerts:
          - exp_labels: { job: heartbeat, instance: gone, severity: critical }
            exp_annotations: { summary: The heartbeat monitor gone is gone or has stalled }
          - exp_labels: { job: heartbeat, instance: stalled, severity: critical }
            exp_annotations: { summary: The heartbeat monitor stalled is gone or has stalled }

  - name: having no monitor at all is an alert too
    interval: 1m
    alert_rule_test:
      - eval_time: 2m
        alertname: HeartbeatMonitorGone
        exp_alerts:
          - exp_labels: { job: heartbeat, severity: critical }
            exp_annotations: { summary: The heartbeat monitor job is gone or has stalled }

  - name: a webhook that fails for two minutes is an alert, and a blip is not
    interval: 1m
    input_series:
      - series: 'heartbeat_webhook_failing{job="heartbeat", instance="a"}'
        values: "0 1 1 1"
      - series: 'heartbeat_webhook_failing{job="heartbeat", instance="b"}'
        values: "0 1 0 1"
    alert_rule_test:
      - { eval_time: 2m, alertname: HeartbeatWebhookFailing, exp_alerts: [] }
      - eval_time: 3m
        alertname: HeartbeatWebhookFailing
        exp_alerts:
          - exp_labels: { job: heartbeat, instance: a, severity: critical }
            exp_annotations: { summary: "The heartbeat monitor a cannot deliver its alerts" }

  - name: an alert that is given up is an alert, and an old count is not
    interval: 1m
    input_series:
      - series: 'heartbeat_webhook_dropped_alerts_total{job="heartbeat", instance="a"}'
        values: "0 0 1 1"
      - series: 'heartbeat_webhook_dropped_alerts_total{job="heartbeat", instance="b"}'
        values: "7 7 7 7"
    alert_rule_test:
      - { eval_time: 1m, alertname: HeartbeatAlertsDropped, exp_alerts: [] }
      - eval_time: 3m
        alertname: HeartbeatAlertsDropped
        exp_alerts:
          - exp_labels: { job: heartbeat, instance: a, severity: warning }
            exp_annotations: { summary: "The heartbeat monitor a has given up alerts: see its log" }

  - name: a monitor that loses beats for two minutes is an alert, and a burst is not
    interval: 1m
    input_series:
      - series: 'heartbeat_losing_beats{job="heartbeat", instance="a"}'
        values: "0 1 1 1"
      - series: 'heartbeat_losing_beats{job="heartbeat", instance="b"}'
        values: "0 1 0 1"
    alert_rule_test:
      - { eval_time: 2m, alertname: HeartbeatMonitorLosingBeats, exp_alerts: [] }
      - eval_time: 3m
        alertname: HeartbeatMonitorLosingBeats
        exp_alerts:
          - exp_labels: { job: heartbeat, instance: a, severity: warning }
            exp_annotations: { summary: "The heartbeat monitor a is losing beats" }

  - name: a state file or a log that cannot be written for two minutes is told of
    interval: 1m
    input_series:
      - { series: 'heartbeat_state_failing{job="heartbeat", instance="state"}', values: "1 1 1" }
      - { series: 'heartbeat_log_failing{job="heartbeat", instance="state"}', values: "0 0 0" }
      - { series: 'heartbeat_state_failing{job="heartbeat", instance="log"}', values: "0 0 0" }
      - { series: 'heartbeat_log_failing{job="heartbeat", instance="log"}', values: "1 1 1" }
      - { series: 'heartbeat_state_failing{job="heartbeat", instance="brief"}', values: "0 0 1" }
      - { series: 'heartbeat_log_failing{job="heartbeat", instance="brief"}', values: "0 0 0" }
    alert_rule_test:
      - eval_time: 2m
        alertname: HeartbeatMonitorCannotWrite
        exp_alerts:
          - exp_labels: { job: heartbeat, instance: state, severity: warning }
            exp_annotations:
              summary: The heartbeat monitor state cannot write its state file or log
          - exp_labels: { job: heartbeat, instance: log, severity: warning }
            exp_annotations:
              summary: The heartbeat monitor log cannot write its state file or log
