"""Has kernel traffic judged from outside, on a flooded port whose rate and flows keep changing."""

import argparse
import itertools
import random
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

from stamped_link import EGRESS, INGRESS, Link
from switch import Switch, require, running, wait_until
from verdicts import FINE, Packet, Record, Terms

FLOWS = 8
OVERHEAD = 24
PORT_RATES = (16_000_000, 24_000_000)
FLOW_RATES = (100_000, 1_900_000)
FLOOD_RATE = 20_000_000
CAUSES = ("late", "late_stalled", "late_overloaded")
CONFIG = {
    "dpdk": {"buffers": 16384},
    "ports": [
        {
            "name": "lan",
            "device": f"net_af_packet0,iface={INGRESS}",
            "rate": "1Gbit",
            "peer": "wan",
        },
        {"name": "wan", "device": f"net_af_packet1,iface={EGRESS}", "rate": PORT_RATES[0]},
    ],
}


@dataclass
class Flow:
    """A flow and its sender, which saves up a burst now and then."""

    serial: int
    record: Record = field(default_factory=Record)
    rate: int = 0
    """What it sends, which may be more than it reserves."""
    burst: int = 0
    full_at: int = 0
    silent_until: int = 0


class Soak:
    def __init__(self, switch: Switch, link: Link) -> None:
        self.switch, self.link = switch, link
        self.random = random.Random(1)
        self.flows: dict[int, Flow] = {}
        self.records: list[Record] = []
        self.counted: Counter[str] = Counter()
        self.done: Counter[str] = Counter()

    def send_until(self, end: float) -> None:
        chance, flood_at = random.Random(2), 0
        while time.monotonic() < end:
            now = time.time_ns()
            flood_at = max(flood_at, now - 10_000_000)
            while flood_at < now:
                self.link.send_unmatched(1514)
                flood_at += (1514 + OVERHEAD) * FINE // FLOOD_RATE
            for number, flow in self.flows.copy().items():
                self.send_what_is_due(number, flow, chance)
            self.collect()
            time.sleep(0.0005)

    def send_what_is_due(self, number: int, flow: Flow, chance: random.Random) -> None:
        while (now := time.time_ns()) >= flow.silent_until:
            length = (60, 200, 200, 590, 1400)[len(flow.record.packets) % 5]
            full_at = max(flow.full_at, now) + (length + OVERHEAD) * FINE // flow.rate
            burst_time = flow.burst * FINE // flow.rate
            if full_at > now + burst_time:
                return
            flow.full_at = full_at
            flow.record.packets.append(Packet(length + OVERHEAD))
            self.link.send(5000 + number, length, (flow.serial, len(flow.record.packets) - 1))
            if chance.random() < 0.02:
                flow.silent_until = now + chance.randrange(2 * burst_time)

    def collect(self) -> None:
        for serial, number, stamp in self.link.entering.frames():
            self.records[serial].packets[number].entered = stamp
        for serial, number, stamp in self.link.leaving.frames():
            packet = self.records[serial].packets[number]
            require(packet.left is None, "a packet left twice")
            # Its last bit would leave a wire no sooner than this.
            packet.left = stamp + packet.size * FINE // PORT_RATES[1]

    def operate_until(self, end: float) -> None:
        for turn in itertools.count(1):
            if time.monotonic() >= end:
                return
            self.change_port()
            number = self.random.randrange(FLOWS)
            if self.random.random() < 0.2:
                self.remove(number)
            self.put(number)
            if turn % 50 == 10:
                self.stall(self.random.uniform(0.02, 0.3))
            time.sleep(0.2)

    def change_port(self) -> None:
        asked = time.time_ns()
        self.switch.ask(
            "PATCH", "/v1/ports/wan?wait=10s", {"rate": self.random.randint(*PORT_RATES)}
        )
        for view in self.switch.ask("GET", "/v1/flows")["flows"]:
            if flow := self.flows.get(int(view["name"])):
                terms = replace(flow.record.terms[-1][1], bound=view["delay_bound_ns"])
                flow.record.told(asked, time.time_ns(), terms)
        self.done["changes of the port's rate"] += 1

    def put(self, number: int) -> None:
        rate, burst = self.random.randint(*FLOW_RATES), self.random.randint(3000, 6000)
        body = {"port": "wan", "rate": rate, "burst": burst, "match": {"dst_port": 5000 + number}}
        asked = time.time_ns()
        bound = self.switch.ask("PUT", f"/v1/flows/{number}?wait=10s", body)["delay_bound_ns"]
        flow = self.flows.get(number) or Flow(len(self.records))
        flow.record.told(asked, time.time_ns(), Terms(rate, burst, bound))
        # The margin covers the time that this process takes to hand a frame to the kernel.
        percent = self.random.choice((50, 70, 90, 90, 98, 200))
        flow.rate, flow.burst = rate * percent // 100, burst - 100
        self.done["changed flows" if number in self.flows else "admitted flows"] += 1
        if number not in self.flows:
            self.records.append(flow.record)
            self.flows[number] = flow

    def remove(self, number: int) -> None:
        """Its counters go with it, so its packets are judged only up to their last reading."""
        if flow := self.flows.pop(number, None):
            now, terms = time.time_ns(), flow.record.terms[-1][1]
            flow.record.told(now, now, replace(terms, bound=None))
            stats = self.switch.ask("GET", f"/v1/flows/{number}")["stats"]
            self.counted.update({key: stats[key] for key in (*CAUSES, "dropped")})
            self.switch.ask("DELETE", f"/v1/flows/{number}")

    def stall(self, seconds: float) -> None:
        self.switch.child.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        self.switch.child.send_signal(signal.SIGCONT)
        self.done["forced stalls"] += 1

    def is_empty(self) -> bool:
        self.collect()
        return bool(self.switch.ask("GET", "/v1/ports/wan")["stats"]["queued_packets"] == 0)


def conclude(soak: Soak, report: dict[str, Any]) -> None:
    slowest_frame = (1522 + OVERHEAD) * FINE // FLOW_RATES[0]
    found = sum((record.verdict(slowest_frame) for record in soak.records), Counter[str]())
    lan, wan = (port["stats"] for port in report["ports"])
    late = {cause: soak.counted[cause] for cause in CAUSES}
    lost = {"dropped": soak.counted["dropped"], "rx_missed": lan["device"]["rx_missed"]}
    print(f"{report['seconds']:.0f} s: {dict(soak.done)}")
    print(f"judged: {found['judged']} packets, {found['late']} late and {found['lost']} lost")
    print(f"the switch counted, of all the flows' packets: {late | lost}")
    print(f"stalls: {wan['stalls']}, for {wan['stalled_ns'] / 1e9:.1f} s")
    require(found["judged"] > 0, "no packet was judged")
    require(sum(wan["drops"].values()) > 0, "the port was not overloaded")
    require(wan["late"] == 0, "packets were late with no stall to explain it")
    require(sum(late.values()) >= found["late"], "packets were late, and not counted")
    require(sum(lost.values()) >= found["lost"], "packets were lost, and not counted")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/soak judged", description=__doc__)
    parser.add_argument("--seconds", type=int, default=600, help="default: %(default)s")
    seconds = parser.parse_args().seconds
    if not 1 <= seconds <= 3600:
        parser.error("--seconds must be from 1 to 3600, as every packet is kept in memory")
    link = Link()
    with running(CONFIG, seconds + 300) as switch, ThreadPoolExecutor() as pool:
        soak, end = Soak(switch, link), time.monotonic() + seconds
        sending = pool.submit(soak.send_until, end)
        soak.operate_until(end)
        sending.result()
        wait_until("the queues are empty", soak.is_empty)
        for number in range(FLOWS):
            soak.remove(number)
        report = switch.stop()
    soak.collect()
    link.entering.require_none_missed()
    link.leaving.require_none_missed()
    conclude(soak, report)


if __name__ == "__main__":
    main()
