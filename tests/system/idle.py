"""Pings across an otherwise idle switch, with each of several values of `dpdk.idle_sleep`."""

import os
import time
from pathlib import Path

from hosts import percentile, ping, ports
from switch import Switch, running

SECONDS = 10


def cpu_seconds(switch: Switch) -> float:
    fields = Path(f"/proc/{switch.child.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    print("| `idle_sleep` | CPU | Round trip, median | p99 |")
    print("|---|---|---|---|")
    for sleep in (None, "50us", "200us", "1ms"):
        config = {"dpdk": {"idle_sleep": sleep} if sleep else {}, "ports": ports(rate="1Gbit")}
        with running(config, SECONDS + 60) as switch:
            used, began = cpu_seconds(switch), time.monotonic()
            delays = ping(SECONDS, interval=0.01)
            share = (cpu_seconds(switch) - used) / (time.monotonic() - began)
            switch.stop()
        median, p99 = (1000 * percentile(delays, rank) for rank in (50, 99))
        print(f"| {sleep or 'off'} | {share:.0%} | {median:.0f} µs | {p99:.0f} µs |", flush=True)


if __name__ == "__main__":
    main()
