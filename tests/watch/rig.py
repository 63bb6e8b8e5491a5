"""Real switches for the tests, and traffic whose every packet is known."""

import contextlib
import json
import os
import socket
import struct
import subprocess
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

SHIFTPLANE = os.environ["SHIFTPLANE"]
TOP = Path(__file__).parents[2]
PATIENCE_S = 120
FULL, READ = "token-that-may-change", "token-that-only-reads"
# It would break a label, a page or a URL that took it for more than text.
AWKWARD = 'x"\\<img src=x onerror=alert(1)>{}#?&%20é'

VOICE = {
    "name": "voice",
    "port": "wan",
    "rate": "2Mbit",
    "burst": 3000,
    "match": {"proto": "udp", "dst_port": 5004},
}

T = TypeVar("T")


def wait_for(what: str, find: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE_S
    while not (found := find()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what}")
        time.sleep(0.1)
    return found


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def fetch(url: str, token: str = "") -> tuple[int, str]:
    """The status is 0 if nothing listens."""
    request = urllib.request.Request(url, headers={"Authorization": f"Bearer {token}"})
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(request, timeout=PATIENCE_S) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except urllib.error.URLError:
        return 0, ""


def run(*command: str | Path, stdin: str = "") -> str:
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


@contextlib.contextmanager
def started(*command: str | Path, log: Path) -> Iterator[subprocess.Popen[bytes]]:
    """It must end cleanly on SIGTERM, and ends by itself if the test is killed."""
    with log.open("w") as file:
        limited = ["timeout", "--foreground", "--kill-after", "60", "600", *command]
        process = subprocess.Popen(limited, stdout=file, stderr=file)
    try:
        yield process
    finally:
        process.terminate()
        assert process.wait() == 0, log.read_text()


def udp(dst_port: int, length: int) -> bytes:
    ethernet = bytes.fromhex("020000000002 020000000001 0800")
    ip = struct.pack("!BBHIBBH", 0x45, 0, length - 14, 0, 64, 17, 0)
    ip += socket.inet_aton("192.0.2.1") + socket.inet_aton("192.0.2.2")
    return (ethernet + ip + struct.pack("!4H", 4000, dst_port, length - 34, 0)).ljust(length, b"\0")


def pcap(frames: Sequence[bytes]) -> bytes:
    records = (struct.pack("<4I", 0, 0, len(frame), len(frame)) + frame for frame in frames)
    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records)


class Switch:
    """`frames` arrive at `lan`, once or for ever, and leave by the 100 Mbit/s port `wan`."""

    def __init__(
        self, flows: Sequence[Any], frames: Sequence[bytes] = (), repeat: bool = False
    ) -> None:
        self.stack = contextlib.ExitStack()
        self.folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        self.address = free_address()
        self.url = f"http://{self.address}"
        self.socket = self.folder / "control.sock"
        self.config = self.folder / "config.yaml"
        (self.folder / "tokens").write_text(f"full {FULL}\nread {READ}\n")
        (self.folder / "in.pcap").write_bytes(pcap(frames))
        source = f"net_pcap0,rx_pcap={self.folder}/in.pcap,infinite_rx={int(repeat)}"
        lan = {"name": "lan", "device": source, "rate": "1Gbit", "peer": "wan"}
        sections = {
            "control": {"socket": "control.sock", "listen": self.address, "tokens": "tokens"},
            "dpdk": {"idle_sleep": "200us"},
            "ports": [
                lan | {"max_flows": max(len(flows), 100)},
                {"name": "wan", "device": "net_null1,no-rx=1", "rate": "100Mbit"},
            ],
        }
        lines = [f"{key}: {json.dumps(value)}" for key, value in sections.items()]
        lines += ["flows:", *(f"  - {json.dumps(flow)}" for flow in flows)]
        self.config.write_text("\n".join(lines))

    def __enter__(self) -> "Switch":
        log = self.folder / "log"
        with self.stack:
            self.process = self.stack.enter_context(
                started(SHIFTPLANE, "run", self.config, log=log)
            )
            wait_for("the switch", self._is_forwarding)
            self.stack = self.stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.stack.close()

    def _is_forwarding(self) -> bool:
        assert self.process.poll() is None, "the switch ended"
        return "forwarding" in (self.folder / "log").read_text()

    def say(self, *arguments: str) -> str:
        return run(SHIFTPLANE, *arguments, "--socket", self.socket)

    def ask(self, *arguments: str) -> Any:
        return json.loads(self.say(*arguments, "--json"))

    def wait_until_sent(self, packets: int) -> None:
        wait_for(
            f"{packets} packets",
            lambda: self.ask("port", "show", "wan")["stats"]["tx_packets"] >= packets,
        )


def known_traffic() -> Switch:
    """Sends 10 packets of `voice`, 3 of the awkward flow and 5 of best-effort, and drops 2."""
    awkward = {"name": AWKWARD, "port": "wan", "rate": "8Mbit", "match": {"dst_port": "5000-5100"}}
    frames = 10 * [udp(5004, 200)] + 2 * [udp(9, 1600)] + 3 * [udp(5006, 100)] + 5 * [udp(9, 1000)]
    return Switch([VOICE, awkward], frames)
