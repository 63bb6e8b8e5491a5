"""`shiftplane selftest` on the guest's NICs, with the host as the cable between two of them."""

import json
import select
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from machine import Machine, Nic
from switch import require

CONFIG = "selftest.yaml"
CHECKS = ["cable", "sizes", "tags", "multicast", "rate", "packet rate", "delay"]


def config(nics: list[Nic]) -> str:
    ports = [{"name": nic.name, "device": nic.address(), "rate": "1Mbit"} for nic in nics]
    return json.dumps({"dpdk": {"cores": [1], "buffers": 20000}, "ports": ports})


@contextmanager
def cabled(machine: Machine, names: list[str], carries: Callable[[bytes], bool]) -> Iterator[None]:
    ends = [machine.cables[name] for name in names]
    unplugged = threading.Event()

    def relay() -> None:
        ways = [(source, sink, deque[bytes]()) for source, sink in (ends, ends[::-1])]
        while not unplugged.is_set():
            select.select([each.end for each in ends], [], [], 0.005)
            for source, sink, waiting in ways:
                waiting.extend(filter(carries, source.receive()))
                while waiting and sink.send(waiting[0]):
                    waiting.popleft()

    thread = threading.Thread(target=relay)
    thread.start()
    try:
        yield
    finally:
        unplugged.set()
        thread.join()


def run(machine: Machine, model: str, carries: Callable[[bytes], bool]) -> tuple[int, list[Any]]:
    """Returns the exit status and the checks that failed."""
    names = [f"{model}-in", f"{model}-out"]
    # The allowance is for emulation, so that no check turns on time.
    options = f"--ports {' '.join(names)} --duration 200ms --path-delay 2s --json"
    with cabled(machine, names, carries):
        status, output = machine.attempt(f"shiftplane selftest {CONFIG} {options} 2>/tmp/log")
    require(output, machine.run("cat /tmp/log"))
    checks = json.loads(output)["checks"]
    require([check["check"] for check in checks] == 2 * CHECKS, output)
    for name, cable in machine.cables.items():
        require(name in names or not cable.receive(), f"{name} sent a frame, and was not named")
    return status, [check for check in checks if not check["passed"]]


def passes_on_a_sound_cable(machine: Machine, model: str) -> None:
    outcome = run(machine, model, lambda _: True)
    require(outcome == (0, []), f"it gave {outcome}")


def fails_on_a_cable_that_loses_multicast(machine: Machine, model: str) -> None:
    status, failed = run(machine, model, lambda frame: frame[:2] != b"\x33\x33")
    messages = [check["message"] for check in failed]
    require((status, messages) == (1, 2 * ["lost IPv6 multicast"]), f"it gave {status}, {failed}")
