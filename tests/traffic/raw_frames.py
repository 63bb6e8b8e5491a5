"""Sends frames, given in hex, from one interface. Prints what another receives, up to the last."""

import socket
import struct
import sys

ALL_PROTOCOLS = 3
SOL_PACKET, PACKET_AUXDATA = 263, 8
AUXDATA = struct.Struct("IIIHHHH")
TAG_WAS_REMOVED = 0x10


def attach(interface: str) -> socket.socket:
    end = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    end.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
    end.bind((interface, ALL_PROTOCOLS))
    end.settimeout(60)
    return end


def receive(end: socket.socket) -> bytes:
    frame, [(_, _, about)], _, _ = end.recvmsg(65536, 64)
    status, *_, control, kind = AUXDATA.unpack(about)
    tag = struct.pack("!HH", kind, control) if status & TAG_WAS_REMOVED else b""
    return frame[:12] + tag + frame[12:]


def main() -> None:
    sender, receiver = map(attach, sys.argv[1:3])
    frames = [bytes.fromhex(text) for text in sys.argv[3:]]
    for frame in frames:
        sender.send(frame)
    received = b""
    while received != frames[-1]:
        received = receive(receiver)
        print(received.hex())


if __name__ == "__main__":
    main()
