# An access network on two NICs. A billing system admits the subscribers over the RPC:
#
#   shiftplane flow import configs/subscribers.csv
control:
  state: subscribers.db
ports:
  - name: core
    device: "0000:3b:00.0"
    rate: auto
    peer: access
  - name: access
    device: "0000:3b:00.1"
    rate: 10Gbit
    scheduler: fmcf
    max_flows: 131072
    best_effort_min: 5%
flows:
  - {name: routing, port: access, rate: 10Mbit, priority: 10, match: {dscp: cs6}}
