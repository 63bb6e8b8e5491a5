# Three ports in a row, of which the second carries cells. Simulate them with backbone-traffic.yaml.
ports:
  - {name: access, rate: 20Mbit, max_flows: 16}
  - {name: cells, rate: 34Mbit, max_flows: 16, scheduler: fmcf, min_frame: 48, max_frame: 48, overhead: 5}
  - {name: edge, rate: 10Mbit, max_flows: 16, scheduler: wfq}
flows:
  - {name: video, port: access, rate: 2Mbit, burst: 12000}
  - {name: bulk, port: access, rate: 10Mbit}
  - {name: trunk, port: cells, rate: 25Mbit}
  - {name: download, port: edge, rate: 7Mbit}
