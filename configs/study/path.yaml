# The video of backbone.yaml, for `shiftplane path bound`.
name: video
rate: 2Mbit
burst: 12000
min_frame: 1200
max_frame: 1200
max_delay: 100ms
hops:
  - {config: backbone.yaml, port: access, propagation: 1ms}
  - {config: backbone.yaml, port: cells, fragment: true, propagation: 5ms}
  - {config: backbone.yaml, port: edge, reassemble: true, propagation: 1ms}
