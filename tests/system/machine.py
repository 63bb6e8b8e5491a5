"""A QEMU guest with an IOMMU and two NUMA nodes, whose NICs end at Unix sockets on the host."""

import json
import os
import re
import shutil
import socket
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from switch import PATIENCE, binary, process, require

PROMPT = re.compile(rb"<status (\d+)>\r?\n")
INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mkdir -p /proc /sys /dev /run /tmp
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t devtmpfs dev /dev
depmod
modprobe vfio_iommu_type1 # a soft dependency, which busybox ignores
stty -F /dev/ttyS1 raw -echo
exec </dev/ttyS1 >/dev/ttyS1 2>&1
echo "<status 0>"
while read -r line; do eval "$line"; echo "<status $?>"; done
"""
DRIVERS = ["bus_pci", "bus_vdev", "mempool_ring", "net_null", "net_virtio", "net_e1000"]


@dataclass(frozen=True)
class Nic:
    name: str
    model: str
    node: int
    bus: int

    def address(self) -> str:
        return f"0000:{self.bus:02x}:00.0"


def pack(files: Path, root: Path) -> None:
    """Makes `root`.cpio: the binary, DPDK's drivers, their libraries, busybox and vfio."""
    libraries = Path(
        subprocess.check_output(["pkg-config", "--variable=libdir", "libdpdk"], text=True).strip()
    )
    drivers = [path for name in DRIVERS for path in libraries.glob(f"dpdk/pmds-*/librte_{name}.so")]
    needed = subprocess.check_output(["ldd", binary(), *map(str, drivers)], text=True)
    for path in {*map(Path, re.findall(r"(/\S+) \(0x", needed)), *drivers}:
        # Links stay links, since DPDK aborts if a driver is loaded from two files.
        name, file = (root / each.relative_to("/") for each in (path, path.resolve()))
        for folder in (name.parent, file.parent):
            folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, file)
        if name != file:
            name.symlink_to(path.resolve())
    shutil.copytree(files / "lib/modules", root / "lib/modules")
    shutil.copytree(files / "bin", root / "bin")
    subprocess.run(["strip", "-o", root / "bin/shiftplane", binary()], check=True)
    (root / "init").write_text(INIT)
    (root / "init").chmod(0o755)
    subprocess.run(
        "find . | bin/busybox cpio -o -H newc >../root.cpio 2>/dev/null",
        shell=True,
        cwd=root,
        check=True,
    )


def command_line(files: Path, nics: list[Nic]) -> list[str]:
    words = """
        -M q35 -accel tcg -cpu max -smp 2,sockets=2 -m 1024 -nodefaults -display none -no-reboot
        -device intel-iommu,intremap=on -initrd root.cpio
        -serial file:console.log -serial unix:shell.sock -qmp unix:qmp.sock
    """
    for node in (0, 1):
        words += f"""
            -object memory-backend-ram,id=ram{node},size=512M
            -numa node,nodeid={node},cpus={node},memdev=ram{node}
            -device pxb-pcie,id=node{node},bus=pcie.0,numa_node={node},bus_nr={0x40 * (node + 1)}
        """
    for slot, nic in enumerate(nics):
        name = nic.name
        ends = f"local.type=unix,local.path={name}.guest,remote.type=unix,remote.path={name}.host"
        words += f"""
            -device pcie-root-port,id=slot{slot},bus=node{nic.node},chassis={slot + 1}
            -netdev dgram,id={name}.cable,{ends}
            -device {nic.model},id={name},netdev={name}.cable,bus=slot{slot},romfile=
        """
    kernel = ["-kernel", str(next(files.glob("boot/vmlinuz-*")))]
    # no_timer_check, because on a busy host the emulated timer can fail the kernel's test of it.
    kernel += ["-append", "console=ttyS0 quiet intel_iommu=on panic=-1 no_timer_check"]
    firmware = ["-L", str(files / "usr/share/qemu"), "-L", str(files / "usr/share/seabios")]
    return [str(files / "usr/bin/qemu-system-x86_64"), *words.split(), *kernel, *firmware]


class Cable:
    """The host's end of a NIC's link. A datagram is a frame."""

    def __init__(self, end: socket.socket, folder: Path, nic: Nic) -> None:
        self.end = end
        self.guest = str(folder / f"{nic.name}.guest")
        end.bind(str(folder / f"{nic.name}.host"))
        end.setblocking(False)

    def send(self, frame: bytes) -> bool:
        with suppress(BlockingIOError):
            return self.end.sendto(frame, self.guest) > 0
        return False

    def receive(self) -> list[bytes]:
        frames = []
        with suppress(BlockingIOError):
            while True:
                frames.append(self.end.recv(65536))
        return frames


@dataclass
class Machine:
    console: socket.socket
    qmp: socket.socket
    cables: dict[str, Cable]

    def attempt(self, line: str) -> tuple[int, str]:
        """Runs a line in the guest's shell. Returns its status and output."""
        self.console.sendall(f"{line}\n".encode())
        return self.await_status()

    def await_status(self) -> tuple[int, str]:
        output = b""
        while not (status := PROMPT.search(output)):
            more = self.console.recv(65536)
            require(more, f"the guest ended: {output!r}")
            output += more
        return int(status[1]), output[: status.start()].decode()

    def run(self, line: str) -> str:
        status, output = self.attempt(line)
        require(status == 0, f"`{line}` gave status {status}: {output}")
        return output

    def monitor(self, command: str, **arguments: object) -> None:
        self.qmp.sendall(json.dumps({"execute": command, "arguments": arguments}).encode())
        with self.qmp.makefile("rb", buffering=0) as replies:
            reply = next(line for line in replies if b'"return"' in line or b'"error"' in line)
        require(b'"return"' in reply, f"QEMU refused {command}: {reply!r}")


@contextmanager
def booted(files: Path, folder: Path, nics: list[Nic]) -> Iterator[Machine]:
    """Boots with whatever is in `folder`/root added to its files."""
    pack(files, folder / "root")
    with ExitStack() as stack:

        def unix(kind: socket.SocketKind) -> socket.socket:
            return stack.enter_context(socket.socket(socket.AF_UNIX, kind))

        def accept(listener: socket.socket) -> socket.socket:
            listener.settimeout(PATIENCE)
            connection = stack.enter_context(listener.accept()[0])
            connection.settimeout(PATIENCE)
            return connection

        cables = {nic.name: Cable(unix(socket.SOCK_DGRAM), folder, nic) for nic in nics}
        listeners = {name: unix(socket.SOCK_STREAM) for name in ("shell", "qmp")}
        for name, listener in listeners.items():
            listener.bind(str(folder / f"{name}.sock"))
            listener.listen()
        libraries = f"{files}/usr/lib/x86_64-linux-gnu"
        environment = os.environ | {
            "LD_LIBRARY_PATH": f"{libraries}:{files}/lib/x86_64-linux-gnu",
            "QEMU_MODULE_DIR": f"{libraries}/qemu",
        }
        stack.enter_context(process(*command_line(files, nics), cwd=folder, env=environment))
        machine = Machine(accept(listeners["shell"]), accept(listeners["qmp"]), cables)
        machine.monitor("qmp_capabilities")
        machine.await_status()
        yield machine
