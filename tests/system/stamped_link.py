"""Two veth pairs around a switch, on which the kernel stamps each frame as it enters and leaves."""

import socket
import struct
import subprocess
from collections.abc import Iterator
from contextlib import suppress

from switch import require

IPV4, EXPERIMENTAL = 0x0800, 0x88B5
SO_RCVBUFFORCE, SO_TIMESTAMPNS, SOL_PACKET, PACKET_STATISTICS = 33, 35, 263, 6
ADDRESSES = bytes.fromhex("020000000002 020000000001")
LABEL = struct.Struct("!II")
LABEL_AT = 42
INGRESS, EGRESS = "ingress", "egress"
"""The switch's interfaces."""


def open_on(interface: str, ethertype: int) -> socket.socket:
    opened = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    opened.bind((interface, ethertype))
    return opened


class Tap:
    """Sees the IPv4 frames that reach an interface."""

    def __init__(self, interface: str) -> None:
        self.socket = open_on(interface, IPV4)
        self.socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        for option in (socket.SO_RCVBUF, SO_RCVBUFFORCE):
            with suppress(PermissionError):
                self.socket.setsockopt(socket.SOL_SOCKET, option, 1 << 24)
        self.socket.setblocking(False)

    def frames(self) -> Iterator[tuple[int, int, int]]:
        """Each one's two labels, and its time by `time.time_ns`."""
        with suppress(BlockingIOError):
            while True:
                frame, [(_, _, stamp)], _, _ = self.socket.recvmsg(64, 64)
                seconds, nanoseconds = struct.unpack("ll", stamp)
                first, second = LABEL.unpack_from(frame, LABEL_AT)
                yield first, second, seconds * 10**9 + nanoseconds

    def require_none_missed(self) -> None:
        _, missed = struct.unpack("II", self.socket.getsockopt(SOL_PACKET, PACKET_STATISTICS, 8))
        require(missed == 0, f"the judge itself missed {missed} frames")


class Link:
    """Make it in a private network namespace."""

    def __init__(self) -> None:
        for near, far in ((INGRESS, "sender"), (EGRESS, "receiver")):
            for command in (f"add {near} up type veth peer name {far}", f"set {far} up"):
                subprocess.run(["ip", "link", *command.split()], check=True)
        self.sender = open_on("sender", 0)
        self.entering, self.leaving = Tap(INGRESS), Tap("receiver")

    def send(self, udp_port: int, length: int, labels: tuple[int, int]) -> None:
        ip = struct.pack("!HBxH4xBBxx8B", IPV4, 0x45, length - 14, 64, 17, *[198, 18, 0, 1] * 2)
        udp = struct.pack("!HHHxx", 9, udp_port, length - 34)
        self.sender.send((ADDRESSES + ip + udp + LABEL.pack(*labels)).ljust(length, b"\0"))

    def send_unmatched(self, length: int) -> None:
        self.sender.send((ADDRESSES + EXPERIMENTAL.to_bytes(2, "big")).ljust(length, b"\0"))
