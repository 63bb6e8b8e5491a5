# Runs anywhere, with no NIC, root or hugepages: a null device floods a 100 Mbit/s port.
#
#   shiftplane run configs/try.yaml
#   shiftplane flow add all --port wan --rate 10Mbit --ceiling 20Mbit --match any
#   shiftplane port show wan
ports:
  - {name: lan, device: net_null0, rate: 1Gbit, peer: wan}
  - {name: wan, device: "net_null1,no-rx=1", rate: 100Mbit}
flows:
  - {name: voice, port: wan, rate: 2Mbit, burst: 3000, match: {proto: udp, dst_port: 5004}}
