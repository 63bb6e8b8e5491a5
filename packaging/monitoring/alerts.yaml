# Prometheus alert rules. docs/monitoring.md says what to do about each.
groups:
  - name: shiftplane
    rules:
      - alert: ShiftplaneDown
        expr: up{job="shiftplane"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: ShiftplaneDeadlineMissed
        expr: increase(shiftplane_port_late_packets_total{cause="scheduler"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The scheduler of {{ $labels.port }} sent packets late"
          description: "This is a bug. Report it with the config and the log of changes."
      - alert: ShiftplaneLinkDown
        expr: shiftplane_port_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The link of {{ $labels.port }} is down"
      - alert: ShiftplaneLinkTooSlow
        expr: shiftplane_port_degraded == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The link of {{ $labels.port }} is too slow for its flows"
      - alert: ShiftplaneDeviceStuck
        expr: shiftplane_port_device_stuck == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The device of {{ $labels.port }} takes no frames"
      - alert: ShiftplaneStalls
        expr: rate(shiftplane_port_late_packets_total{cause="stall"}[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Stalls keep making packets late on {{ $labels.port }}"
          description: "The worker loses its CPU, or the link is paused. Run shiftplane doctor to isolate the CPU, and check pause_frames."
      - alert: ShiftplaneOverloaded
        expr: rate(shiftplane_port_late_packets_total{cause="overload"}[2m]) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "A worker cannot keep up, and packets are late on {{ $labels.port }}"
          description: "It has its CPU, so isolating that will not help. Find the flood in port_rx_packets_total and limit it upstream, or add a CPU to dpdk.cores."
      - alert: ShiftplaneReceiveLoss
        expr: >-
          rate(shiftplane_port_device_events_total{event=~"rx_missed|rx_no_buffer"}[2m]) > 0
          or rate(shiftplane_port_dropped_packets_total{reason="handoff_full"}[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.port }} loses frames before they are classified"
      - alert: ShiftplaneWorkerBusy
        expr: rate(shiftplane_worker_busy_seconds_total[2m]) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} is over 90% busy"
      - alert: ShiftplanePortNearlyFull
        expr: >-
          shiftplane_port_available_bytes_per_second / shiftplane_port_rate_bytes_per_second < 0.05
          or shiftplane_port_flows / shiftplane_port_max_flows > 0.95
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.port }} can admit little more"
