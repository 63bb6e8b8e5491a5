"""What the profiles share: UDP streams, each a share of the rate of the switch's `wan` port.

A stream is named after the flow that it should join, with anything after a slash left out. One
that is spread over several flows has their common prefix as its name.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from trex.stl import api

FCS = 4
PREAMBLE_AND_GAP = 20
HEADERS = 42
ANY_STATION = "02:00:00:00:00:02"


@dataclass(frozen=True)
class Udp:
    name: str
    port: int
    size: int
    """With the FCS, as RFC 2544 counts it."""
    percent: float
    destinations: int = 1
    timed: bool = False

    def stream(self, group: int, port_rate: float, to: str) -> Any:
        # With no address given here, a TRex port that has resolved no gateway refuses the stream.
        packet = api.Ether(dst=to)
        # RFC 2544's benchmarking addresses.
        packet /= api.IP(src="198.18.0.1", dst="198.19.0.0")
        packet /= api.UDP(sport=1024, dport=self.port, chksum=0)
        packet /= bytes(self.size - FCS - HEADERS)
        fields = api.STLVM()
        if self.destinations > 1:
            fields.var(name="host", min_value=0, max_value=self.destinations - 1, size=2, op="inc")
            fields.write(fv_name="host", pkt_offset="IP.dst", offset_fixup=2)
            fields.fix_chksum()
        bits = 8 * (self.size + PREAMBLE_AND_GAP)
        statistics = api.STLFlowLatencyStats if self.timed else api.STLFlowStats
        return api.STLStream(
            name=self.name,
            packet=api.STLPktBuilder(pkt=packet, vm=fields),
            mode=api.STLTXCont(pps=port_rate * self.percent / 100 / bits),
            flow_stats=statistics(pg_id=group),
        )


class Profile:
    def __init__(self, *streams: Udp) -> None:
        self.streams = streams

    def get_streams(self, direction: int = 0, tunables: Sequence[str] = (), **_: Any) -> list[Any]:
        parser = argparse.ArgumentParser()
        parser.add_argument("--rate", type=float, default=1e9, help="of port wan, in bit/s")
        parser.add_argument("--to", default=ANY_STATION, help="the receiving port's MAC address")
        given = parser.parse_args(tunables)
        # The other direction has groups of its own, so that both may run at once.
        groups = enumerate(self.streams, start=1 + direction * len(self.streams))
        return [udp.stream(group, given.rate, given.to) for group, udp in groups]
