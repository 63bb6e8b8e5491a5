# A 20 Mbit/s uplink. Simulate it with office-traffic.yaml.
ports:
  - {name: wan, rate: 20Mbit, max_flows: 16}
flows:
  - {name: voice, port: wan, rate: 200kbit, burst: 448, delay: 2ms, match: {proto: udp, dst_port: 5004-5100}}
  - {name: video, port: wan, rate: 6Mbit, burst: 30000, delay: 8ms, match: {dscp: af41}}
  - {name: backup, port: wan, rate: 4Mbit, match: {proto: tcp, dst_port: 873}}
  - {name: web, port: wan, rate: 6Mbit, match: {proto: tcp, dst_port: 443}}
