"""Decides from TRex's statistics whether the switch kept its promises."""

import json
import os
import subprocess
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PORT = "wan"
BEST_EFFORT = "best-effort"
OVERHEAD = 24
"""The bytes charged on top of a frame without its FCS."""
TOLERANCE = 0.98
"""Of a rate: the two clocks differ, and a run has edges."""


def shiftplane(*arguments: str | Path) -> str:
    command = [os.environ.get("SHIFTPLANE", "shiftplane"), *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def flow_of(stream: Any) -> str:
    return str(stream.get_name()).partition("/")[0]


@dataclass(frozen=True)
class Promises:
    port_rate: float
    flows: list[dict[str, Any]]

    @staticmethod
    def of(config: Path) -> "Promises":
        checked = json.loads(shiftplane("check", config, "--json"))
        rates = [port["rate_bps"] for port in checked["ports"] if port["name"] == PORT]
        if not rates:
            raise ValueError(f"{config} has no port {PORT}")
        return Promises(rates[0], [flow for flow in checked["flows"] if flow["port"] == PORT])

    def named(self, name: str) -> list[dict[str, Any]]:
        flows = [flow for flow in self.flows if f"{flow['name']}-".startswith(f"{name}-")]
        if not flows and name != BEST_EFFORT:
            raise ValueError(f"the config has no flow {name} on port {PORT}")
        return flows

    def rate(self, name: str) -> float:
        flows = self.flows if name == BEST_EFFORT else self.named(name)
        reserved = float(sum(flow["rate_bps"] for flow in flows))
        return self.port_rate - reserved if name == BEST_EFFORT else reserved

    def bound_us(self, name: str) -> float:
        bounds = [flow["delay_bound_ns"] for flow in self.named(name)]
        if None in bounds:
            raise ValueError(f"flow {name} has no delay bound: it needs a burst, and not fifo")
        return float(max(bounds)) / 1000


@dataclass(frozen=True)
class Verdict:
    subject: str
    passed: bool
    figures: str

    def __str__(self) -> str:
        return f"{'pass' if self.passed else 'FAIL'}  {self.subject:<22}{self.figures}"


@dataclass
class Tally:
    offered: float = 0
    delivered: float = 0
    lost: int = 0


def judge(
    promises: Promises,
    streams: list[Any],
    statistics: dict[str, Any],
    seconds: float,
    path_delay_us: float,
) -> list[Verdict]:
    """`statistics` is what `STLClient.get_pgid_stats` returns."""
    tallies: dict[str, Tally] = defaultdict(Tally)
    timings: list[Verdict] = []
    planned = 0.0
    for stream in streams:
        name, group = flow_of(stream), stream.get_pg_id()
        counts = statistics["flow_stats"].get(group, {})
        sent, received = (counts.get(key, {}).get("total", 0) for key in ("tx_pkts", "rx_pkts"))
        # From packets, because many NICs count no bytes for a group.
        bits = 8 * (len(stream.get_pkt()) + OVERHEAD)
        planned += bits * stream.to_json()["mode"]["rate"]["value"]
        tallies[name].offered += bits * sent / seconds
        tallies[name].delivered += bits * received / seconds
        tallies[name].lost += sent - received
        if stream.to_json()["flow_stats"]["rule_type"] == "latency":
            timed = statistics.get("latency", {}).get(group)
            timings.append(judge_timing(name, timed, promises.bound_us(name) + path_delay_us))

    offered = sum(tally.offered for tally in tallies.values())
    delivered = sum(tally.delivered for tally in tallies.values())
    return [
        at_least("TRex's load", offered, planned),
        at_least(f"port {PORT}", delivered, min(offered, promises.port_rate)),
        *(judge_flow(name, tally, promises.rate(name)) for name, tally in tallies.items()),
        *timings,
    ]


def at_least(subject: str, rate: float, due: float) -> Verdict:
    return Verdict(subject, rate >= TOLERANCE * due, f"{rate / 1e6:.2f} of {due / 1e6:.2f} Mbit/s")


def judge_flow(name: str, tally: Tally, reserved: float) -> Verdict:
    if tally.offered > reserved:
        return at_least(f"{name} rate", tally.delivered, reserved)
    figures = f"{tally.lost} packets lost at {tally.offered / 1e6:.2f} Mbit/s"
    return Verdict(f"{name} loss", tally.lost == 0 and tally.offered > 0, figures)


def judge_timing(name: str, timed: dict[str, Any] | None, limit_us: float) -> Verdict:
    if timed is None:
        return Verdict(f"{name} delay", False, "no packet was timed")
    worst = timed["latency"]["total_max"]
    misplaced = timed["err_cntrs"]["out_of_order"] + timed["err_cntrs"]["dup"]
    figures = f"at most {worst:.0f} of {limit_us:.0f} us, {misplaced} out of order or repeated"
    return Verdict(f"{name} delay", worst <= limit_us and misplaced == 0, figures)
