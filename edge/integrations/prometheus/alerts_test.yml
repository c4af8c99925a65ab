# promtool test rules alerts_test.yml. In each test, site a has the fault and the others must stay quiet.
rule_files: [alerts.yml]
tests:
  - name: down, but not for one missed scrape or another job
    interval: 1m
    input_series:
      - {series: 'up{job="peakwarden", instance="a"}', values: 1 0x5}
      - {series: 'up{job="peakwarden", instance="b"}', values: 1 1 1 0 1 1}
      - {series: 'up{job="other", instance="c"}', values: 0x5}
    alert_rule_test:
      - eval_time: 3m
        alertname: PeakwardenDown
        exp_alerts:
          - exp_labels: {severity: critical, job: peakwarden, instance: a}
            exp_annotations: {summary: "a does not answer, so its limit may be unguarded"}

  - name: no decisions, but not after a restart
    interval: 1m
    input_series:
      - {series: 'peakwarden_decisions_total{site="a"}', values: 50x10}
      - {series: 'peakwarden_uptime_seconds{site="a"}', values: 3000+60x10}
      - {series: 'peakwarden_decisions_total{site="b"}', values: 50+1x5 0+1x4}
      - {series: 'peakwarden_uptime_seconds{site="b"}', values: 3000+60x5 10+60x4}
    alert_rule_test:
      - eval_time: 10m
        alertname: PeakwardenNotDeciding
        exp_alerts:
          - exp_labels: {severity: critical, site: a}
            exp_annotations: {summary: "a runs, but makes no decisions"}

  - name: a lost meter alerts once, and an acknowledged alarm not at all
    interval: 1m
    input_series:
      - {series: 'peakwarden_meter_lost{site="a"}', values: 1x6}
      - {series: 'peakwarden_meter_lost{site="b"}', values: 0x6}
      - {series: 'peakwarden_alarm_acknowledged{site="a", kind="meter_lost", key="meter_lost:m"}', values: 0x6}
      - {series: 'peakwarden_alarm_acknowledged{site="a", kind="relay", key="relay:kiln"}', values: 0x6}
      - {series: 'peakwarden_alarm_acknowledged{site="b", kind="clock", key="clock"}', values: 0x5 1}
    alert_rule_test:
      - eval_time: 6m
        alertname: PeakwardenMeterLost
        exp_alerts:
          - exp_labels: {severity: critical, site: a}
            exp_annotations: {summary: a has no meter readings}
      - eval_time: 6m
        alertname: PeakwardenAlarm
        exp_alerts:
          - exp_labels: {severity: warning, site: a, kind: relay, key: "relay:kiln"}
            exp_annotations: {summary: "a has the alarm relay:kiln"}

  - name: people are called, but not in monitor mode
    interval: 1m
    input_series:
      - {series: 'peakwarden_driving{site="a"}', values: 1x20}
      - {series: 'peakwarden_driving{site="b"}', values: 0x20}
      - {series: 'peakwarden_foreman_lamp{site="a"}', values: 1x2 0x17}
      - {series: 'peakwarden_foreman_lamp{site="b"}', values: 1x20}
      - {series: 'peakwarden_manual_watts{site="a"}', values: 23000x20}
      - {series: 'peakwarden_manual_watts{site="b"}', values: 23000x20}
      - {series: 'peakwarden_device_awaiting_restart{site="a", device="fan"}', values: 1x20}
      - {series: 'peakwarden_device_awaiting_restart{site="a", device="saw"}', values: 0x10 1x9}
      - {series: 'peakwarden_device_awaiting_restart{site="b", device="fan"}', values: 1x20}
    alert_rule_test:
      - eval_time: 2m
        alertname: PeakwardenNeedsPeople
        exp_alerts:
          - exp_labels: {severity: critical, site: a}
            exp_annotations: {summary: a must turn off 23kW by hand}
      - {eval_time: 3m, alertname: PeakwardenNeedsPeople, exp_alerts: []}
      - eval_time: 16m
        alertname: PeakwardenMachineNotRestarted
        exp_alerts:
          - exp_labels: {severity: warning, site: a, device: fan}
            exp_annotations: {summary: fan at a waits to be restarted}

  - name: one sample over the budget, but not by estimate
    interval: 15s
    input_series:
      - {series: 'peakwarden_driving{site="a"}', values: 1x60}
      - {series: 'peakwarden_driving{site="b"}', values: 1x60}
      - {series: 'peakwarden_interval_budget_joules{site="a"}', values: 100x60}
      - {series: 'peakwarden_interval_budget_joules{site="b"}', values: 100x60}
      - {series: 'peakwarden_interval_used_joules{site="a"}', values: 98 101 0+1x58}
      - {series: 'peakwarden_interval_used_joules{site="b"}', values: 98 101 0+1x58}
      - {series: 'peakwarden_interval_estimated_joules{site="a"}', values: 0x60}
      - {series: 'peakwarden_interval_estimated_joules{site="b"}', values: 20 20 0x58}
    alert_rule_test:
      - eval_time: 5m
        alertname: PeakwardenLimitPassed
        exp_alerts:
          - exp_labels: {severity: warning, site: a}
            exp_annotations: {summary: a has passed its limit}
      - {eval_time: 12m, alertname: PeakwardenLimitPassed, exp_alerts: []}

  - name: control left off, but not monitor mode
    interval: 1m
    input_series:
      - {series: 'peakwarden_mode{site="a", mode="off"}', values: 1x61}
      - {series: 'peakwarden_mode{site="b", mode="off"}', values: 0x61}
      - {series: 'peakwarden_mode{site="b", mode="monitor"}', values: 1x61}
    alert_rule_test:
      - {eval_time: 59m, alertname: PeakwardenControlOff, exp_alerts: []}
      - eval_time: 61m
        alertname: PeakwardenControlOff
        exp_alerts:
          - exp_labels: {severity: warning, site: a, mode: "off"}
            exp_annotations: {summary: Control at a has been off for an hour}

  - name: a restart loop, but not an upgrade that is rolled back
    interval: 1m
    input_series:
      - {series: 'peakwarden_uptime_seconds{site="a"}', values: 900 10 70 10 70 10}
      - {series: 'peakwarden_uptime_seconds{site="b"}', values: 900 10 70 10 70 130}
    alert_rule_test:
      - eval_time: 5m
        alertname: PeakwardenRestarting
        exp_alerts:
          - exp_labels: {severity: warning, site: a}
            exp_annotations: {summary: a has restarted 3 times in half an hour}
