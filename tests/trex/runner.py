"""Plays a profile from a TRex server through a running switch, and judges the guarantee."""

import argparse
import subprocess
import sys
from pathlib import Path
from typing import Any

import lbr_trex_client  # noqa: F401 (it puts `trex` on the path)
from judge import Promises, Verdict, judge
from trex.stl import api
from udp_streams import ANY_STATION

FOLDER = Path(__file__).resolve().parent
PROFILES = sorted(config.stem for config in FOLDER.glob("*.yaml"))
DRAIN_MS = 1000


def load_streams(profile: str, port_rate: float, to: str = ANY_STATION) -> list[Any]:
    path = str(FOLDER / f"{profile}.py")
    return list(api.STLProfile.load_py(path, rate=port_rate, to=to).get_streams())


def prepare(client: Any, ports: list[int]) -> str:
    """Returns the address to send to, which the switch leaves as it is."""
    # Not `reset`, which would take the ports from whoever else is using them.
    client.acquire(ports)
    client.remove_all_streams(ports)
    receiver = client.get_port_attr(ports[1])
    if receiver["prom_supported"] == "yes":
        client.set_port_attr(ports[1:], promiscuous=True)
    return str(receiver["src_mac"])


def play(client: Any, streams: list[Any], ports: list[int], seconds: float) -> dict[str, Any]:
    sender = ports[:1]
    client.add_streams(streams, sender)
    client.clear_stats(ports)
    client.start(sender, duration=seconds)
    client.wait_on_traffic(sender, timeout=seconds + 30, rx_delay_ms=DRAIN_MS)
    return dict(client.get_pgid_stats([stream.get_pg_id() for stream in streams]))


def run(options: argparse.Namespace) -> list[Verdict]:
    promises = Promises.of(options.config or FOLDER / f"{options.profile}.yaml")
    client = api.STLClient(server=options.server)
    client.connect()
    try:
        streams = load_streams(options.profile, promises.port_rate, prepare(client, options.ports))
        statistics = play(client, streams, options.ports, options.seconds)
    finally:
        client.disconnect()
    return judge(promises, streams, statistics, options.seconds, options.path_delay)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="scripts/trex run", description=__doc__)
    add = parser.add_argument
    add("profile", choices=PROFILES)
    add("--server", required=True, help="the host on which TRex runs in interactive mode")
    add("--config", type=Path, help="the config that the switch runs (default: the profile's)")
    add("--ports", type=int, nargs=2, default=[0, 1], metavar=("LAN", "WAN"), help="TRex's ports")
    add("--seconds", type=float, default=30, help="default: %(default)s")
    add(
        "--path-delay",
        type=float,
        default=50,
        metavar="US",
        help="added to each bound for NICs, cables and TRex (default: %(default)s)",
    )
    options = parser.parse_args(arguments)
    if not options.seconds >= 1:
        parser.error("--seconds must be at least 1")
    try:
        verdicts = run(options)
    except (api.TRexError, subprocess.CalledProcessError, OSError, ValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    print(*verdicts, sep="\n")
    return 0 if all(verdict.passed for verdict in verdicts) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
