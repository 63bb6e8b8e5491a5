# Two access ports and a trunk. Ports with no peer form a learning bridge.
bridge:
  ageing: 5min
  static:
    - {mac: "02:00:5e:10:00:01", port: phones}
ports:
  - {name: desks, device: "net_af_packet0,iface=eth1", rate: 1Gbit, vlan: 10}
  - {name: phones, device: "net_af_packet1,iface=eth2", rate: 100Mbit, vlan: 20}
  - {name: uplink, device: "net_af_packet2,iface=eth3", rate: 1Gbit, trunk: [10, 20]}
flows:
  # A match sees the frame as it leaves, with the trunk's tag.
  - {name: calls, port: uplink, rate: 10Mbit, burst: 6000, max_delay: 5ms, match: {vlan: 20}}
