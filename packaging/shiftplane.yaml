# The config of shiftplane.service. /usr/share/doc/shiftplane/configuration.md lists every key.
#
# As shipped it touches no interface. Name your devices, then:
#
#   shiftplane doctor /etc/shiftplane/shiftplane.yaml
#   systemctl enable --now shiftplane
control:
  state: /var/lib/shiftplane/state.db
  # For the dashboard and Prometheus; monitoring.md shows how to make the tokens.
  # listen: 127.0.0.1:9470
  # tokens: /etc/shiftplane/tokens
dpdk:
  # On a real switch, remove this and give the worker a CPU of its own, as in `cores: [3]`.
  idle_sleep: 1ms
ports:
  - name: lan
    device: net_null0,no-rx=1 # or "0000:3b:00.0", or net_af_packet0,iface=eth1
    rate: 1Gbit
    peer: wan
  - name: wan
    device: net_null1,no-rx=1
    rate: 100Mbit
flows:
  - name: voice
    port: wan
    rate: 2Mbit
    burst: 3000
    match: {dscp: ef}
