"""The PCI path: virtio and e1000e NICs through vfio-pci, on hugepages, in a QEMU guest.

Emulation is slow and uneven, so this judges counts and bytes, and never time.
"""

import json
import struct
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nic_selftest
from machine import Machine, Nic, booted
from switch import require, require_all_accounted_for, wait_until

VIRTIO = "virtio-net-pci,disable-legacy=on,iommu_platform=on,speed=10000,duplex=full"
NICS = [
    Nic("virtio-in", VIRTIO, node=0, bus=0x41),
    Nic("virtio-out", VIRTIO, node=0, bus=0x42),
    Nic("e1000e-in", "e1000e", node=1, bus=0x81),
    Nic("e1000e-out", "e1000e", node=1, bus=0x82),
]
LINK_SPEEDS = {"virtio": 10e9, "e1000e": 1e9}
VOICE_PORT = 5004


def config(max_frame: int) -> str:
    """Each `-in` port takes its rate from its link, and each `-out` port is easy to overload."""
    ports = []
    for nic in NICS:
        model, side = nic.name.split("-")
        port = {"name": nic.name, "device": nic.address(), "max_frame": max_frame}
        ports.append(
            port
            | ({"rate": "auto", "peer": f"{model}-out"} if side == "in" else {"rate": "500kbit"})
        )
    dpdk = {"cores": [0, 1], "buffers": 20000, "idle_sleep": "2ms"}
    return json.dumps({"dpdk": dpdk, "ports": ports}, indent=1)


def frame(port: int, serial: int, size: int) -> bytes:
    ip = struct.pack("!BxH4xBBxx8B", 0x45, size - 14, 64, 17, 198, 18, 0, 1, 198, 19, 0, 1)
    headers = bytes.fromhex("020000000002 020000000001 0800") + ip
    headers += struct.pack("!HHHxx", 9, port, size - 34)
    return (headers + serial.to_bytes(4, "big") * size)[:size]


class Guest:
    def __init__(self, machine: Machine) -> None:
        self.machine = machine

    def ask(self, command: str) -> Any:
        return json.loads(self.machine.run(f"shiftplane {command} --json"))

    def port(self, name: str) -> Any:
        return self.ask(f"port show {name}")

    def await_link(self, name: str, up: bool) -> None:
        wait_until(f"{name}'s link changes", lambda: self.port(name)["link_up"] == up)

    def set_link(self, name: str, up: bool) -> None:
        self.machine.monitor("set_link", name=name, up=up)
        self.await_link(name, up)

    def exchange(
        self, way: tuple[str, str], frames: list[bytes], done: Callable[[list[bytes]], bool]
    ) -> list[bytes]:
        """Sends every frame, and collects what comes out until that is `done`."""
        source, sink = (self.machine.cables[name] for name in way)
        waiting, arrived = frames[::-1], list[bytes]()

        def turn() -> bool:
            while waiting and source.send(waiting[-1]):
                waiting.pop()
            arrived.extend(sink.receive())
            return not waiting and done(arrived)

        wait_until(f"frames cross from {way[0]} to {way[1]}", turn)
        return arrived

    def require_forwards(self, model: str, sizes: list[int]) -> None:
        way = (f"{model}-in", f"{model}-out")
        # One at a time, so that no queue builds for CoDel to shorten.
        for sent in (frame(7, size, size) for size in sizes):
            for each_way in (way, way[::-1]):
                require(self.exchange(each_way, [sent], bool) == [sent], "a frame changed")

    def doctor_fixes_the_host(self, file: str) -> None:
        status, output = self.machine.attempt(f"shiftplane doctor {file} --json")
        require(status == 1, f"the doctor found nothing wrong: {output}")
        findings = json.JSONDecoder().raw_decode(output)[0]["findings"]
        for command in (command for finding in findings for command in finding["commands"]):
            self.machine.run(command)
        report = self.machine.run(f"shiftplane doctor {file}")
        for driver in ("net_virtio", "net_e1000_em"):
            require(f"with {driver}" in report, f"the doctor did not find {driver}: {report}")

    def will_not_start_unprepared(self) -> None:
        status, output = self.machine.attempt("shiftplane run standard.yaml --duration 1s")
        require(status == 1 and "shiftplane doctor" in output, output)

    def start(self, file: str) -> None:
        self.machine.run(f"shiftplane run {file} --report /tmp/report >/tmp/log 2>&1 &")

        def answers() -> bool:
            self.machine.run("kill -0 $! || ! cat /tmp/log")
            return self.machine.attempt("shiftplane port list")[0] == 0

        wait_until("the switch answers", answers)
        for nic in NICS:
            self.await_link(nic.name, True)

    def stop(self) -> None:
        self.machine.run("kill $!; wait $! || ! cat /tmp/log")
        require_all_accounted_for(json.loads(self.machine.run("cat /tmp/report")))

    def buffers_are_on_both_nodes(self) -> None:
        for node in (0, 1):
            folder = f"/sys/devices/system/node/node{node}/hugepages/hugepages-2048kB"
            counts = self.machine.run(f"cat {folder}/nr_hugepages {folder}/free_hugepages")
            total, free = map(int, counts.split())
            require((total - free) * 2**21 > 20000 * 2048, f"node {node} has no pool")

    def takes_its_rate_from_the_link(self, model: str) -> None:
        rate = self.port(f"{model}-in")["rate_bps"]
        require(0.999 <= rate / LINK_SPEEDS[model] <= 1, f"the rate is {rate}")

    def protects_an_admitted_flow(self, model: str) -> None:
        name, out = f"voice-{model}", f"{model}-out"
        terms = f"--port {out} --burst 16KiB --min-frame 200 --match dst_port={VOICE_PORT}"
        self.ask(f"flow add {name} --rate 300kbit {terms}")
        status, output = self.machine.attempt(
            f"shiftplane flow add more --port {out} --rate 200kbit --match dst_port=1"
        )
        require(status == 1, f"the port was overbooked: {output}")

        # The flood wraps every ring.
        flood = [frame(9, serial, 1000) for serial in range(1500)]
        voice = [frame(VOICE_PORT, serial, 200) for serial in range(50)]
        arrived = self.exchange((f"{model}-in", out), flood + voice, lambda seen: voice[-1] in seen)
        require(
            [each for each in arrived if len(each) == 200] == voice, "voice was lost or reordered"
        )
        require(set(arrived) <= {*flood, *voice}, "a frame changed")
        require(
            self.port(out)["best_effort"]["stats"]["dropped"] > 0, "the port was not overloaded"
        )
        require(self.ask(f"flow show {name}")["stats"]["late"] == 0, "voice was late")
        self.drain(out)

    def drain(self, name: str) -> None:
        def is_empty() -> bool:
            queued = self.port(name)["stats"]["queued_packets"]
            was_quiet = True
            # The socket holds only a few frames, and QEMU needs a moment to refill it.
            while self.machine.cables[name].receive():
                was_quiet = False
                time.sleep(0.05)
            return was_quiet and queued == 0

        wait_until(f"{name} is empty", is_empty)

    def survives_link_flaps(self, model: str) -> None:
        source, out = f"{model}-in", f"{model}-out"
        for _ in range(2):
            self.set_link(out, False)
            due = self.port(out)["stats"]["drops"]["link_down"] + 1
            require(self.machine.cables[source].send(frame(7, 0, 100)), "the NIC took no frame")
            self.await_count(out, ["drops", "link_down"], due)
            require(self.port(source)["link_up"], "the other port noticed")
            self.set_link(out, True)
            self.require_forwards(model, [100])

    def await_count(self, name: str, keys: list[str], due: int) -> None:
        group, key = keys
        wait_until(f"{name}'s {key} is {due}", lambda: self.port(name)["stats"][group][key] == due)

    def shows_the_nics_own_drops(self) -> None:
        require(self.machine.cables["virtio-in"].send(bytes(10)), "the NIC took no frame")
        self.await_count("virtio-in", ["device", "rx_errors"], 1)

    def outlives_a_stuck_device(self) -> None:
        """While the host reads nothing, virtio's transmit ring fills and stays full."""

        def is_stuck() -> bool:
            frames = [frame(7, serial, 60) for serial in range(200)]
            self.exchange(("virtio-out", "virtio-out"), frames, lambda _: True)
            return bool(self.port("virtio-in")["device_stuck"])

        wait_until("the device is shown as stuck", is_stuck)
        self.require_forwards("e1000e", [100])
        self.drain("virtio-in")
        self.require_forwards("virtio", [100])
        require(not self.port("virtio-in")["device_stuck"], "it is still shown as stuck")

    def turns_flow_control_off(self) -> None:
        self.machine.run("grep 'e1000e-in.: flow control is off' /tmp/log")

    def warns_of_a_ring_that_it_cannot_see(self) -> None:
        self.machine.run("grep 'virtio-in.: its driver gives no sight' /tmp/log")

    def ends_when_a_nic_is_removed(self) -> None:
        # The kernel holds this write until the switch has let go of the device.
        self.machine.run(f"echo {NICS[0].address()} >/sys/bus/pci/drivers/vfio-pci/unbind")
        status, _ = self.machine.attempt("wait $!")
        log = self.machine.run("cat /tmp/log")
        require(status == 1 and "`virtio-in`: its device was removed" in log, f"{status}: {log}")

    def selftest_passes(self, model: str) -> None:
        nic_selftest.passes_on_a_sound_cable(self.machine, model)

    def selftest_fails_on_a_faulty_cable(self, model: str) -> None:
        nic_selftest.fails_on_a_cable_that_loses_multicast(self.machine, model)


def test(guest: Guest) -> int:
    began, passed = time.monotonic(), 0

    def step(check: Callable[..., None], *arguments: object) -> None:
        nonlocal passed
        check(*arguments)
        passed += 1
        what = " ".join([check.__name__.replace("_", " "), *map(str, arguments)])
        print(f"ok  [{time.monotonic() - began:3.0f} s] {what}", flush=True)

    step(guest.will_not_start_unprepared)
    step(guest.doctor_fixes_the_host, "standard.yaml")
    step(guest.selftest_passes, "virtio")
    step(guest.selftest_fails_on_a_faulty_cable, "e1000e")

    step(guest.start, "standard.yaml")
    step(guest.buffers_are_on_both_nodes)
    step(guest.turns_flow_control_off)
    step(guest.warns_of_a_ring_that_it_cannot_see)
    for model in LINK_SPEEDS:
        step(guest.takes_its_rate_from_the_link, model)
        step(guest.require_forwards, model, [60, 61, 1000, 1514])
        step(guest.protects_an_admitted_flow, model)
        step(guest.survives_link_flaps, model)
    step(guest.shows_the_nics_own_drops)
    step(guest.outlives_a_stuck_device)
    step(guest.stop)

    step(guest.doctor_fixes_the_host, "jumbo.yaml")
    step(guest.start, "jumbo.yaml")
    for model in LINK_SPEEDS:
        step(guest.require_forwards, model, [60, 1522, 2049, 9014])
    step(guest.stop)

    step(guest.start, "standard.yaml")
    step(guest.ends_when_a_nic_is_removed)
    return passed


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "root").mkdir()
        (folder / "root/standard.yaml").write_text(config(1522))
        (folder / "root/jumbo.yaml").write_text(config(9014))
        (folder / "root" / nic_selftest.CONFIG).write_text(nic_selftest.config(NICS))
        try:
            with booted(Path(sys.argv[1]).resolve(), folder, NICS) as machine:
                print(f"guest: {test(Guest(machine))} passed, 0 failed")
        except Exception:
            for log in folder.glob("console.log"):
                print(log.read_text(errors="replace"), file=sys.stderr)
            raise


if __name__ == "__main__":
    main()
