"""The package's unit, under a real systemd, on vfio NICs in a QEMU guest."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from guest import NICS, Guest, config
from machine import booted
from switch import require

CONFIG = "/etc/shiftplane/shiftplane.yaml"
PROGRAMS = ["/usr/lib/systemd/systemd", "/usr/lib/systemd/systemd-executor", "/usr/bin/systemctl"]
UNITS = "etc/systemd/system"
# systemd takes the place of the guest's shell, so it must start another.
FILES = {
    f"{UNITS}/default.target": "[Unit]\nWants=shell.service\n",
    f"{UNITS}/sysinit.target": "[Unit]\n",
    f"{UNITS}/shell.service": "[Service]\nExecStart=/bin/sh /shell\n",
    f"{UNITS}/shiftplane.service.d/log.conf": "[Service]\nStandardOutput=append:/log\n",
    "shell": """exec </dev/ttyS1 >/dev/ttyS1 2>&1
echo "<status 0>"
while read -r line; do eval "$line"; echo "<status $?>"; done
""",
    "etc/os-release": "ID=guest\n",
    "var/tmp/empty": "",
    CONFIG.lstrip("/"): json.dumps(
        json.loads(config(1522)) | {"control": {"state": "/var/lib/shiftplane/state.db"}}, indent=1
    ),
}


def add_systemd(root: Path) -> None:
    programs = [program for program in PROGRAMS if Path(program).exists()]
    needed = subprocess.check_output(["ldd", *programs], text=True)
    for path in {*programs, *re.findall(r"(/\S+) \(0x", needed)}:
        copy = root / Path(path).parent.resolve().relative_to("/") / Path(path).name
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)
    for name, text in FILES.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    shutil.copy(Path(__file__).parents[2] / "packaging/shiftplane.service", root / UNITS)


def test(guest: Guest) -> None:
    machine = guest.machine

    def systemctl(words: str) -> str:
        return machine.run(f"systemctl --no-pager {words} || ! cat /log")

    def flows() -> dict[str, int]:
        return {flow["name"]: flow["rate_bps"] for flow in guest.ask("flow list")["flows"]}

    guest.doctor_fixes_the_host(CONFIG)
    machine.run("ln -s /bin/shiftplane /usr/bin/")
    machine.run("exec /usr/lib/systemd/systemd")

    # It returns once the switch forwards, so nothing here waits for the socket.
    systemctl("start shiftplane")
    guest.ask("flow add kept --port virtio-out --rate 10kbit")
    for nic in NICS:
        guest.await_link(nic.name, True)
    for model in ("virtio", "e1000e"):
        guest.require_forwards(model, [60, 1514])

    pid = systemctl("show --value -p MainPID shiftplane").strip()
    status = machine.run(f"cat /proc/{pid}/status")
    require(re.search(r"CapEff:\s+0*7000\n", status), f"its capabilities are wrong: {status}")
    require(re.search(r"Seccomp:\s+2", status), "its system calls are not filtered")
    require(machine.attempt(f"touch /proc/{pid}/root/etc/new")[0], "it can write to /etc")

    machine.run(f"sed -i s/500kbit/400kbit/ {CONFIG}")
    systemctl("reload shiftplane")
    require(guest.port("virtio-out")["rate_bps"] == 400_000, "the reload changed nothing")
    machine.run(f"sed -i s/400kbit/fast/ {CONFIG}")
    require(machine.attempt("systemctl reload shiftplane")[0], "a bad config was reloaded")
    machine.run(f"sed -i s/fast/400kbit/ {CONFIG}")

    systemctl("restart shiftplane")
    require(flows() == {"kept": 10_000}, "the restart lost a flow")
    systemctl("stop shiftplane")
    require("success" in systemctl("show -p Result shiftplane"), "it did not stop cleanly")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        add_systemd(folder / "root")
        try:
            with booted(Path(sys.argv[1]).resolve(), folder, NICS) as machine:
                test(Guest(machine))
        except Exception:
            for log in folder.glob("console.log"):
                print(log.read_text(errors="replace"), file=sys.stderr)
            raise
    print("service: 1 passed, 0 failed")


if __name__ == "__main__":
    main()
