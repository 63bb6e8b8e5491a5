"""The two hosts that `scripts/testbed` makes."""

import re
import subprocess

from switch import require

RIGHT = "192.0.2.2"


def ports(**wan: str) -> list[dict[str, str]]:
    """A switch's ports between the hosts. `wan` has these keys, and faces the right one."""
    return [
        {"name": "lan", "device": "net_af_packet0,iface=to-left", "rate": "1Gbit", "peer": "wan"},
        {"name": "wan", "device": "net_af_packet1,iface=to-right", **wan},
    ]


def ping(seconds: int, interval: float) -> list[float]:
    """Round trips from the left host, in ms. One that was lost took for ever."""
    command = f"ip netns exec left ping -n -i {interval} -w {seconds} {RIGHT}"
    output = subprocess.run(command.split(), stdout=subprocess.PIPE, text=True).stdout
    replies = re.findall(r"icmp_seq=(\d+) .*time=([\d.]+)", output)
    require(replies, "no ping was answered")
    lost = int(replies[-1][0]) - len(replies)
    return [float(delay) for _, delay in replies] + [float("inf")] * lost


def percentile(values: list[float], rank: int) -> float:
    return sorted(values)[len(values) * rank // 100]
