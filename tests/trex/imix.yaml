# For the TRex profile imix.py. Set the devices. Both links must be at least twice as fast as wan's rate.
ports:
  - {name: lan, device: "0000:3b:00.0", rate: 10Gbit, peer: wan}
  - {name: wan, device: "0000:3b:00.1", rate: 1Gbit, scheduler: time-shift}
flows:
  - {name: steady, port: wan, rate: 20%, burst: 64KiB, match: {dst_port: 6000}}
  - {name: greedy, port: wan, rate: 50%, match: {dst_port: 6001}}
