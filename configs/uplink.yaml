# A bump in the wire before a 100 Mbit/s uplink, on two kernel interfaces.
control:
  state: uplink.db
dpdk:
  idle_sleep: 100us
ports:
  - name: lan
    device: net_af_packet0,iface=eth1
    rate: 1Gbit
    peer: wan
  - name: wan
    device: net_af_packet1,iface=eth2
    rate: 100Mbit
flows:
  # The least rate that gets ten calls' packets out within 5 ms.
  - name: voice
    port: wan
    rate: auto
    sustained: 1Mbit
    burst: 2400
    min_frame: 200
    max_delay: 5ms
    match:
      - {dscp: ef}
      - {proto: udp, dst_port: 5004-5100}
  - name: meetings
    port: wan
    rate: 30%
    burst: 64KiB
    aqm: true
    match: {dscp: af41}
  - name: backup
    port: wan
    rate: 5Mbit
    ceiling: 20Mbit
    aqm: true
    match: {proto: tcp, dst_ip: 192.0.2.0/24, dst_port: 873}
