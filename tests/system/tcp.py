"""Kernel TCP through a 100 Mbit/s port, under Shiftplane and under Linux HTB."""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hosts import RIGHT, percentile, ping, ports
from switch import process, require, running, wait_until

DUE_MBIT = {5201: 60, 5202: 5, 5203: 35}
"""By TCP port: the reserved flow, the one with a ceiling, and best-effort."""
TOLERANCE = 0.05
PING_LIMIT_MS = 5
WARM_UP = 3
CHARGED_PER_PAYLOAD_BYTE = (1514 + 24) / 1448


def shell(script: str) -> str:
    return subprocess.run(
        ["sh", "-ec", script], stdout=subprocess.PIPE, text=True, check=True
    ).stdout


@contextmanager
def shiftplane(scheduler: str, seconds: int) -> Iterator[None]:
    config = {
        "ports": ports(rate="100Mbit", scheduler=scheduler),
        "flows": [
            {"name": "reserved", "port": "wan", "rate": "60Mbit", "match": {"dst_port": 5201}},
            {
                "name": "capped",
                "port": "wan",
                "rate": "5Mbit",
                "ceiling": "5Mbit",
                "match": {"dst_port": 5202},
            },
        ],
    }
    with running(config, seconds + 120) as switch:
        yield
        switch.stop()


@contextmanager
def htb() -> Iterator[str]:
    """The same port on a Linux bridge. Yields the name of best-effort's queue."""
    shell("""
        ip link add hub up type bridge mcast_snooping 0
        ip link set to-left master hub
        ip link set to-right master hub
        ip link set to-right txqueuelen 1000
        tc qdisc add dev to-right root handle 1: stab overhead 24 mpu 84 htb default 30
        class() { tc class add dev to-right parent $1 classid $2 htb rate $3 ceil $4 quantum $5; }
        class 1: 1:1 100mbit 100mbit 1538
        class 1:1 1:10 60mbit 100mbit 18456
        class 1:1 1:20 5mbit 5mbit 1538
        class 1:1 1:30 35mbit 100mbit 10766
        tc filter add dev to-right parent 1: protocol ip u32 match ip dport 5201 0xffff flowid 1:10
        tc filter add dev to-right parent 1: protocol ip u32 match ip dport 5202 0xffff flowid 1:20
    """)
    try:
        add_leaf = "tc qdisc add dev to-right parent 1:30 fq_codel 2>/dev/null"
        yield shell(f"{add_leaf} && echo fq_codel || echo pfifo").strip()
    finally:
        shell("tc qdisc del dev to-right root; ip link del hub")


@dataclass(frozen=True)
class Result:
    megabits: list[float]
    ping_p95_ms: float

    def on_target(self) -> bool:
        pairs = zip(self.megabits, DUE_MBIT.values(), strict=True)
        shared = all(abs(got / due - 1) <= TOLERANCE for got, due in pairs)
        return shared and self.ping_p95_ms < PING_LIMIT_MS

    def __str__(self) -> str:
        rates = " | ".join(f"{rate:.2f}" for rate in self.megabits)
        return f"{rates} | {self.ping_p95_ms:.2f} ms | {'yes' if self.on_target() else 'no'}"


def measure(congestion_control: str, seconds: int) -> Result:
    with ExitStack() as stack:

        def start(host: str, command: str) -> "subprocess.Popen[str]":
            words = f"ip netns exec {host} {command}".split()
            return stack.enter_context(process(*words, stdout=subprocess.PIPE))

        servers = [
            start("right", f"iperf3 --server --one-off --json -p {port}") for port in DUE_MBIT
        ]
        listening = "ip netns exec right ss -Hltn"
        wait_until("iperf3 listens", lambda: shell(listening).count("\n") == len(servers))
        for port in DUE_MBIT:
            # Short writes, since the server counts whole ones.
            options = (
                f"--congestion {congestion_control} --time {WARM_UP + seconds + 1} --length 8K"
            )
            start("left", f"iperf3 --client {RIGHT} --port {port} {options}")
        time.sleep(WARM_UP)
        delays = ping(seconds, interval=0.02)
        reports = [json.loads(server.communicate(timeout=60)[0]) for server in servers]

    megabits = []
    for report in reports:
        require("error" not in report, f"iperf3: {report.get('error')}")
        steady = [interval["sum"] for interval in report["intervals"][WARM_UP : WARM_UP + seconds]]
        payload = sum(each["bytes"] for each in steady) / sum(each["seconds"] for each in steady)
        megabits.append(payload * CHARGED_PER_PAYLOAD_BYTE * 8 / 1e6)
    return Result(megabits, percentile(delays, 95))


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/compare-tcp", description=__doc__)
    parser.add_argument(
        "--seconds",
        type=int,
        default=10,
        choices=range(1, 61),
        metavar="1..60",
        help="measured in each run",
    )
    seconds = parser.parse_args().seconds
    available = Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text().split()
    print(
        "| Shaper | TCP | Reserved (60) | Ceiling (5) | Best-effort (35) | Ping p95 | On target |"
    )
    print("|---|---|---|---|---|---|---|")
    on_target = True
    for tcp in ("cubic", "bbr"):
        require(tcp in available, f"this kernel lacks {tcp}: try `sudo modprobe tcp_{tcp}`")
        for scheduler in ("time-shift", "fmcf"):
            with shiftplane(scheduler, seconds):
                result = measure(tcp, seconds)
            print(f"| Shiftplane, `{scheduler}` | {tcp} | {result} |", flush=True)
            on_target &= result.on_target()
        with htb() as leaf:
            print(f"| Linux HTB, {leaf} | {tcp} | {measure(tcp, seconds)} |", flush=True)
    return 0 if on_target else 1


if __name__ == "__main__":
    sys.exit(main())
