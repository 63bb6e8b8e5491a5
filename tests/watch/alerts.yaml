# For `promtool test rules`. Each sick series has a healthy twin, which must stay quiet.
rule_files: [../../packaging/monitoring/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="shiftplane", instance="east"}', values: 1 0 0}
      - {series: 'up{job="shiftplane", instance="west"}', values: 1 1 1}
      - {series: 'up{job="other"}', values: 0 0 0}
    alert_rule_test:
      - {alertname: ShiftplaneDown, eval_time: 1m}
      - alertname: ShiftplaneDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: shiftplane, instance: east, severity: critical}
            exp_annotations: {summary: east does not answer}
  - interval: 1m
    input_series:
      - {series: 'shiftplane_port_late_packets_total{port="wan", cause="scheduler"}', values: 0 0 1}
      - {series: 'shiftplane_port_late_packets_total{port="lan", cause="scheduler"}', values: 7 7 7}
      - {series: 'shiftplane_port_late_packets_total{port="lan", cause="stall"}', values: 0 5 9}
    alert_rule_test:
      - {alertname: ShiftplaneDeadlineMissed, eval_time: 1m}
      - alertname: ShiftplaneDeadlineMissed
        eval_time: 2m
        exp_alerts:
          - exp_labels: {port: wan, cause: scheduler, severity: critical}
            exp_annotations:
              summary: The scheduler of wan sent packets late
              description: This is a bug. Report it with the config and the log of changes.
  - interval: 1m
    input_series:
      - {series: 'shiftplane_port_link_up{port="wan"}', values: 1 0 0}
      - {series: 'shiftplane_port_link_up{port="lan"}', values: 1 0 1}
    alert_rule_test:
      - {alertname: ShiftplaneLinkDown, eval_time: 1m}
      - alertname: ShiftplaneLinkDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {port: wan, severity: critical}
            exp_annotations: {summary: The link of wan is down}
  - interval: 1m
    input_series:
      - {series: 'shiftplane_port_degraded{port="wan"}', values: 0 1 1}
      - {series: 'shiftplane_port_degraded{port="lan"}', values: 0 1 0}
    alert_rule_test:
      - {alertname: ShiftplaneLinkTooSlow, eval_time: 1m}
      - alertname: ShiftplaneLinkTooSlow
        eval_time: 2m
        exp_alerts:
          - exp_labels: {port: wan, severity: critical}
            exp_annotations: {summary: The link of wan is too slow for its flows}
  - interval: 1m
    input_series:
      - {series: 'shiftplane_port_device_stuck{port="wan"}', values: 0 1 1}
      - {series: 'shiftplane_port_device_stuck{port="lan"}', values: 0 1 0}
    alert_rule_test:
      - {alertname: ShiftplaneDeviceStuck, eval_time: 1m}
      - alertname: ShiftplaneDeviceStuck
        eval_time: 2m
        exp_alerts:
          - exp_labels: {port: wan, severity: critical}
            exp_annotations: {summary: The device of wan takes no frames}
  - interval: 1m
    input_series:
      - {series: 'shiftplane_port_late_packets_total{port="wan", cause="stall"}', values: 0+3x10}
      - {series: 'shiftplane_port_late_packets_total{port="lan", cause="stall"}', values: 0 9+0x9}
    alert_rule_test:
      - {alertname: ShiftplaneStalls, eval_time: 4m}
      - alertname: ShiftplaneStalls
        eval_time: 8m
        exp_alerts:
          - exp_labels: {port: wan, cause: stall, severity: warning}
            exp_annotations:
              summary: Stalls keep making packets late on wan
              description: The worker loses its CPU, or the link is paused. Run shiftplane doctor to isolate the CPU, and check pause_frames.
  - interval: 1m
    input_series:
      - {series: 'shiftplane_port_late_packets_total{port="wan", cause="overload"}', values: 0+3x10}
      - {series: 'shiftplane_port_late_packets_total{port="lan", cause="overload"}', values: 0 9+0x9}
    alert_rule_test:
      - {alertname: ShiftplaneStalls, eval_time: 8m}
      - {alertname: ShiftplaneOverloaded, eval_time: 3m}
      - alertname: ShiftplaneOverloaded
        eval_time: 5m
        exp_alerts:
          - exp_labels: {port: wan, cause: overload, severity: critical}
            exp_annotations:
              summary: A worker cannot keep up, and packets are late on wan
              description: It has its CPU, so isolating that will not help. Find the flood in port_rx_packets_total and limit it upstream, or add a CPU to dpdk.cores.
  - interval: 1m
    input_series:
      - {series: 'shiftplane_port_device_events_total{port="wan", event="rx_missed"}', values: 0+3x10}
      - {series: 'shiftplane_port_device_events_total{port="wan", event="pause_frames"}', values: 0+3x10}
      - {series: 'shiftplane_port_dropped_packets_total{port="lan", reason="handoff_full"}', values: 0+3x10}
      - {series: 'shiftplane_port_dropped_packets_total{port="lan", reason="codel"}', values: 0+3x10}
    alert_rule_test:
      - {alertname: ShiftplaneReceiveLoss, eval_time: 4m}
      - alertname: ShiftplaneReceiveLoss
        eval_time: 8m
        exp_alerts:
          - exp_labels: {port: wan, event: rx_missed, severity: warning}
            exp_annotations: {summary: wan loses frames before they are classified}
          - exp_labels: {port: lan, reason: handoff_full, severity: warning}
            exp_annotations: {summary: lan loses frames before they are classified}
  - interval: 1m
    input_series:
      - {series: 'shiftplane_worker_busy_seconds_total{worker="0"}', values: 0+57x15}
      - {series: 'shiftplane_worker_busy_seconds_total{worker="1"}', values: 0+51x15}
    alert_rule_test:
      - {alertname: ShiftplaneWorkerBusy, eval_time: 9m}
      - alertname: ShiftplaneWorkerBusy
        eval_time: 13m
        exp_alerts:
          - exp_labels: {worker: "0", severity: warning}
            exp_annotations: {summary: Worker 0 is over 90% busy}
  - interval: 1m
    input_series:
      - {series: 'shiftplane_port_available_bytes_per_second{port="wan"}', values: 4+0x20}
      - {series: 'shiftplane_port_rate_bytes_per_second{port="wan"}', values: 100+0x20}
      - {series: 'shiftplane_port_available_bytes_per_second{port="lan"}', values: 6+0x20}
      - {series: 'shiftplane_port_rate_bytes_per_second{port="lan"}', values: 100+0x20}
      - {series: 'shiftplane_port_flows{port="dmz"}', values: 96+0x20}
      - {series: 'shiftplane_port_max_flows{port="dmz"}', values: 100+0x20}
      - {series: 'shiftplane_port_flows{port="lan"}', values: 94+0x20}
      - {series: 'shiftplane_port_max_flows{port="lan"}', values: 100+0x20}
    alert_rule_test:
      - {alertname: ShiftplanePortNearlyFull, eval_time: 14m}
      - alertname: ShiftplanePortNearlyFull
        eval_time: 16m
        exp_alerts:
          - exp_labels: {port: wan, severity: info}
            exp_annotations: {summary: wan can admit little more}
          - exp_labels: {port: dmz, severity: info}
            exp_annotations: {summary: dmz can admit little more}
