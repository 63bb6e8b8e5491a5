"""Overloads a port while flows come and go, and while its memif peer is killed and restarted."""

import argparse
import os
import random
import re
import struct
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

from switch import Switch, require, running, wait_until

FIRST_PORT = 10_000
CHURNED = 200
"""Flows that come and go, each with a UDP port after the steady flow's."""
MEMORY_SLACK_KIB = 2048
WARM_UP_PEERS = 14
"""Memory is reserved at the start but counts only once it is touched, which takes this long."""


def write_capture(path: Path) -> None:
    """Frames of mixed sizes for every flow, and some that none matches."""
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        for serial in range(2048):
            size = (60, 590, 1514)[serial % 3]
            ip = struct.pack("!BxH4xBBxx8B", 0x45, size - 14, 64, 17, 198, 18, 0, 1, 198, 19, 0, 1)
            udp = struct.pack("!HHHxx", 9, FIRST_PORT + serial % 256, size - 34)
            frame = (bytes.fromhex("020000000002 020000000001 0800") + ip + udp).ljust(size, b"\0")
            file.write(struct.pack("<8xII", size, size) + frame)


def configs(capture: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The switch's and its peer's. The peer sends back what it gets."""
    memif = f"net_memif0,socket=shiftplane-soak-{os.getpid()}"
    source = f"net_pcap0,rx_pcap={capture},infinite_rx=1"
    switch = {
        "dpdk": {"buffers": 16384},
        "ports": [
            {"name": "lan", "device": source, "rate": "1Gbit", "peer": "wan"},
            {"name": "wan", "device": f"{memif},role=server", "rate": "200Mbit"},
        ],
        "flows": [
            {"name": "steady", "port": "wan", "rate": "20Mbit", "match": {"dst_port": FIRST_PORT}}
        ],
    }
    peer = {
        "dpdk": {"buffers": 4096, "idle_sleep": "500us", "cores": [min(os.sched_getaffinity(0))]},
        "ports": [{"name": "echo", "device": memif, "rate": "10Gbit", "peer": "echo"}],
    }
    return switch, peer


class Churn:
    def __init__(self, switch: Switch) -> None:
        self.switch = switch
        self.random = random.Random(1)
        self.admitted: set[int] = set()
        self.done: Counter[str] = Counter()

    def change_one(self) -> None:
        number = self.random.randint(1, CHURNED)
        path = f"/v1/flows/churned-{number}"
        if number in self.admitted and self.random.random() < 0.5:
            self.switch.ask("DELETE", path)
            self.admitted.remove(number)
            self.done["removed"] += 1
            return
        rate = f"{self.random.randint(200, 2400)}kbit"
        flow = {"port": "wan", "rate": rate, "match": {"dst_port": FIRST_PORT + number}}
        if number % 4 == 0:
            flow["ceiling"] = rate
        status, answer = self.switch.request("PUT", path, flow)
        require(status in (200, 201, 409), f"PUT {path} gave {status}: {answer}")
        self.done[{200: "changed", 201: "admitted", 409: "refused"}[status]] += 1
        if status != 409:
            self.admitted.add(number)

    def run_for(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self.change_one()
            time.sleep(0.002)


def resident_kib(switch: Switch) -> int:
    """Leaves out shared memory, which is the memif rings of the peer of the moment."""
    status = Path(f"/proc/{switch.child.pid}/status").read_text()
    return int(re.findall(r"RssAnon:\s*(\d+)", status)[0])


def outlive_a_peer(churn: Churn, peer: dict[str, Any], seconds: float) -> None:
    def wan() -> Any:
        return churn.switch.ask("GET", "/v1/ports/wan")

    before = wan()["stats"]["rx_packets"]
    with running(peer, seconds + 300):
        wait_until("frames come back", lambda: wan()["stats"]["rx_packets"] > before + 1000)
        churn.run_for(seconds * 0.9)
    wait_until("the link is down", lambda: not wan()["link_up"])
    churn.run_for(seconds * 0.1)


def soak(seconds: int, capture: Path) -> None:
    config, peer = configs(capture)
    memory: list[int] = []
    with running(config, seconds + 300) as switch:
        churn = Churn(switch)
        end = time.monotonic() + seconds
        while time.monotonic() < end or len(memory) < 2:
            outlive_a_peer(churn, peer, min(10, seconds / 5))
            memory.append(resident_kib(switch))
            scheduler = ("time-shift", "fmcf")[len(memory) % 2]
            switch.ask("PATCH", "/v1/ports/wan?wait=10s", {"scheduler": scheduler})
        report = switch.stop()

    ports = [port["stats"] for port in report["ports"]]
    drops = sum((Counter(port["drops"]) for port in ports), Counter[str]())
    received, sent, late = (
        sum(port[key] for port in ports) for key in ("rx_packets", "tx_packets", "late")
    )
    print(f"{report['seconds']:.0f} s; the peer was killed {len(memory)} times")
    print(f"flows: {dict(churn.done)}")
    print(f"packets: {received} received = {sent} sent + {received - sent} dropped; {late} late")
    print(f"drops: {dict(drops)}")
    print(f"leaked buffers: {report['leaked_buffers']}")
    require(received - drops["link_down"] > 2 * sent, "the port was not overloaded")
    require(late == 0, "packets were late with no stall to explain it")
    if settled := memory[WARM_UP_PEERS:]:
        print(f"memory once warm: {settled[0]} KiB, at most {max(settled)}, at last {settled[-1]}")
        require(max(settled) <= settled[0] + MEMORY_SLACK_KIB, f"memory grew: {memory}")
    else:
        print("SKIPPED memory: it is judged only in a run of three minutes or more")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("--seconds", type=int, default=600, help="default: %(default)s")
    seconds = parser.parse_args().seconds
    if seconds < 1:
        parser.error("--seconds must be at least 1")
    with tempfile.NamedTemporaryFile(suffix=".pcap") as capture:
        write_capture(Path(capture.name))
        soak(seconds, Path(capture.name))


if __name__ == "__main__":
    main()
