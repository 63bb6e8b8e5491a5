# For the TRex profile latency.py. Set the devices. Both links must be at least twice as fast as wan's rate.
ports:
  - {name: lan, device: "0000:3b:00.0", rate: 10Gbit, peer: wan}
  - {name: wan, device: "0000:3b:00.1", rate: 1Gbit, scheduler: time-shift}
flows:
  - {name: voice, port: wan, rate: 1%, burst: 476, match: {dst_port: 5004}}
  - {name: greedy, port: wan, rate: 50%, match: {dst_port: 6001}}
