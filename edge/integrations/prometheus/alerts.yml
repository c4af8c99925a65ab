# For one site or many. The scrape job must be called `peakwarden`.
groups:
  - name: peakwarden
    rules:
      - alert: PeakwardenDown
        expr: up{job="peakwarden"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so its limit may be unguarded"

      - alert: PeakwardenNotDeciding
        expr: increase(peakwarden_decisions_total[5m]) == 0 and peakwarden_uptime_seconds > 300
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} runs, but makes no decisions"

      - alert: PeakwardenMeterLost
        expr: peakwarden_meter_lost == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} has no meter readings"

      - alert: PeakwardenNeedsPeople
        expr: peakwarden_manual_watts and peakwarden_foreman_lamp == 1 and peakwarden_driving == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} must turn off {{ $value | humanize }}W by hand"

      # It looks back, since a limit is often passed in an interval's last seconds.
      - alert: PeakwardenLimitPassed
        expr: >-
          max_over_time(
            (
              peakwarden_interval_used_joules - peakwarden_interval_estimated_joules
              - peakwarden_interval_budget_joules > 0 and peakwarden_driving == 1
            )[10m:15s]
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has passed its limit"

      - alert: PeakwardenAlarm
        expr: peakwarden_alarm_acknowledged{kind!="meter_lost"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has the alarm {{ $labels.key }}"

      - alert: PeakwardenMachineNotRestarted
        expr: >-
          peakwarden_device_awaiting_restart == 1 and ignoring (device) peakwarden_driving == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} at {{ $labels.site }} waits to be restarted"

      - alert: PeakwardenControlOff
        expr: peakwarden_mode{mode="off"} == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Control at {{ $labels.site }} has been off for an hour"

      - alert: PeakwardenRestarting
        expr: resets(peakwarden_uptime_seconds[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has restarted {{ $value }} times in half an hour"
