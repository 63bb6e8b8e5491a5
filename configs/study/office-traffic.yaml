# The backup has the spare capacity to itself for three seconds. Then the web traffic starts.
duration: 10s
seed: 1
sources:
  - {flow: voice, kind: constant, rate: 89.6kbit, size: 200}
  - {flow: video, kind: leaky-bucket, size: 200-1400}
  - {flow: backup, kind: greedy}
  - {flow: web, kind: on-off, rate: 18Mbit, on: 1500ms, off: 400ms, size: imix, start: 3s}
  - {flow: best-effort, kind: poisson, rate: 500kbit, size: imix}
