# The video crosses all three ports, and meets a greedy flow at each.
duration: 2s
sources:
  - {flow: video, kind: leaky-bucket, size: 1200}
  - {flow: bulk, kind: greedy}
  - {flow: trunk, kind: greedy}
  - {flow: download, kind: greedy}
paths:
  - flow: video
    hops:
      - {port: access, propagation: 1ms}
      - {port: cells, fragment: true, propagation: 5ms}
      - {port: edge, reassemble: true, propagation: 1ms}
