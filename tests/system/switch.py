"""Runs `shiftplane run`, and talks to it."""

import http.client
import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PATIENCE = 120


class Failure(Exception):
    """The switch did not do what it should."""


def require(holds: object, what: str) -> None:
    if not holds:
        raise Failure(what)


def wait_until(what: str, holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not holds():
        require(time.monotonic() < deadline, f"gave up waiting until {what}")
        time.sleep(0.005)


def binary() -> str:
    return os.environ["SHIFTPLANE"]


@contextmanager
def process(*command: str | Path, **options: Any) -> Iterator["subprocess.Popen[str]"]:
    """Runs a command, and kills it on the way out."""
    with subprocess.Popen([*map(str, command)], text=True, **options) as child:
        try:
            yield child
        finally:
            child.kill()


def require_all_accounted_for(report: dict[str, Any]) -> None:
    ports = [port["stats"] for port in report["ports"]]
    received = sum(port["rx_packets"] + port["flood_copies"] for port in ports)
    handled = sum(port["tx_packets"] + sum(port["drops"].values()) for port in ports)
    require(received == handled, f"{received} packets came in, and {handled} were sent or dropped")
    require(report["leaked_buffers"] == 0, f"{report['leaked_buffers']} buffers leaked")


class Switch:
    def __init__(self, child: "subprocess.Popen[str]", folder: Path) -> None:
        self.child = child
        self.folder = folder

    def request(self, method: str, path: str, body: Any = None) -> tuple[int, Any]:
        connection = http.client.HTTPConnection("localhost")
        with socket.socket(socket.AF_UNIX) as connection.sock:
            connection.sock.settimeout(PATIENCE)
            connection.sock.connect(str(self.folder / "control.sock"))
            sent = None if body is None else json.dumps(body)
            connection.request(method, path, sent, {"Content-Type": "application/json"})
            response = connection.getresponse()
            return response.status, json.loads(response.read() or "null")

    def ask(self, method: str, path: str, body: Any = None) -> Any:
        status, answer = self.request(method, path, body)
        require(status < 300, f"{method} {path} gave {status}: {answer}")
        return answer

    def is_up(self) -> bool:
        require(self.child.poll() is None, "the switch ended")
        try:
            return self.request("GET", "/v1/ports")[0] == 200
        except OSError:
            return False

    def stop(self) -> dict[str, Any]:
        """Returns its report, in which every packet and buffer is accounted for."""
        self.child.terminate()
        require(self.child.wait(PATIENCE) == 0, "the switch did not end cleanly")
        report: dict[str, Any] = json.loads((self.folder / "report.json").read_text())
        require_all_accounted_for(report)
        return report


@contextmanager
def running(config: dict[str, Any], at_most_seconds: float) -> Iterator[Switch]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = config | {"control": {"socket": "control.sock"}}
        (folder / "config.yaml").write_text(json.dumps(config, indent=1))
        options = ["--log", "error", "--duration", f"{at_most_seconds}s", "--report", "report.json"]
        with process(
            binary(), "run", "config.yaml", *options, cwd=folder, stdout=subprocess.DEVNULL
        ) as child:
            switch = Switch(child, folder)
            wait_until("the switch answers", switch.is_up)
            yield switch
