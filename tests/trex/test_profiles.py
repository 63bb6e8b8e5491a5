"""Loads each profile through the TRex client, and plays its packets through the switch.

There is no server here, so `packets` does what one would with the client's description of a stream.
"""

import base64
import contextlib
import csv
import io
import json
import re
import struct
import tempfile
import unittest
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import runner
from judge import BEST_EFFORT, Promises, flow_of, shiftplane

SECONDS = 2
RECEIVER = "02:00:5e:00:53:01"
NANOSECOND_PCAP = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1)
RECORD = struct.Struct("<IIII")


class Packet(NamedTuple):
    time_ns: int
    group: int
    frame: bytes


def packets(stream: Any, seconds: float) -> Iterator[Packet]:
    described = stream.to_json()
    frame = bytearray(base64.b64decode(described["packet"]["binary"]))
    per_second = described["mode"]["rate"]["value"]
    for serial in range(round(per_second * seconds)):
        value = b""
        for step in described["vm"]["instructions"]:
            if step["type"] == "flow_var" and step["op"] == "inc":
                number = step["min_value"] + serial % (step["max_value"] - step["min_value"] + 1)
                value = number.to_bytes(step["size"], "big")
            elif step["type"] == "write_flow_var":
                frame[step["pkt_offset"] : step["pkt_offset"] + len(value)] = value
            elif step["type"] != "fix_checksum_ipv4":  # The switch reads no checksum.
                raise NotImplementedError(step)
        yield Packet(round(serial * 1e9 / per_second), stream.get_pg_id(), bytes(frame))


def read_frames(capture: Path) -> Iterator[bytes]:
    file = io.BytesIO(capture.read_bytes()[len(NANOSECOND_PCAP) :])
    while header := file.read(RECORD.size):
        yield file.read(RECORD.unpack(header)[2])


class Profiles(unittest.TestCase):
    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def config(self, profile: str, name: str, changes: dict[str, str]) -> Path:
        text = (runner.FOLDER / f"{profile}.yaml").read_text()
        for pattern, replacement in changes.items():
            text, count = re.subn(pattern, replacement, text)
            self.assertGreater(count, 0, pattern)
        (self.folder / name).write_text(text)
        return self.folder / name

    def capture(self, streams: list[Any], seconds: float) -> list[Packet]:
        sent = sorted(packet for stream in streams for packet in packets(stream, seconds))
        with (self.folder / "in.pcap").open("wb") as file:
            file.write(NANOSECOND_PCAP)
            for time_ns, _, frame in sent:
                file.write(RECORD.pack(*divmod(time_ns, 10**9), len(frame), len(frame)) + frame)
        return sent

    def statistics(self, config: Path, streams: list[Any]) -> dict[str, Any]:
        """What TRex would count, with the switch's port on a simulated clock."""
        sent = self.capture(streams, SECONDS)
        trace = self.folder / "in.pcap"
        rows = shiftplane("simulate", config, "--trace", trace, "--port", "wan", "--packets", "-")
        delays: dict[int, list[int]] = {packet.group: [] for packet in sent}
        for packet, row in zip(sent, csv.DictReader(io.StringIO(rows)), strict=True):
            if row["departure_ns"]:
                delays[packet.group].append(int(row["departure_ns"]) - packet.time_ns)
        counts, timed = {}, {}
        for group, count in Counter(packet.group for packet in sent).items():
            counts[group] = {"tx_pkts": {"total": count}, "rx_pkts": {"total": len(delays[group])}}
            timed[group] = {
                "latency": {"total_max": max(delays[group]) / 1000},
                "err_cntrs": {"out_of_order": 0, "dup": 0},
            }
        return {"flow_stats": counts, "latency": timed}

    def failures(self, profile: str, faults: dict[str, str]) -> list[str]:
        """The runner's failed verdicts, on a switch whose config has `faults` in it."""
        slower = {"rate: 1Gbit": "rate: 20Mbit"}
        promised = self.config(profile, "promised.yaml", slower)
        actual = self.config(profile, "actual.yaml", slower | faults)
        # The mock refuses any call that the real client's signatures would.
        with (
            mock.patch.object(runner.api, "STLClient", autospec=True) as client_class,
            contextlib.redirect_stdout(io.StringIO()) as output,
        ):
            client = client_class.return_value
            client.get_port_attr.return_value = {"src_mac": RECEIVER, "prom_supported": "no"}
            client.get_pgid_stats.side_effect = lambda _: self.statistics(
                actual, client.add_streams.call_args.args[0]
            )
            options = [
                "--server",
                "127.0.0.1",
                "--seconds",
                str(SECONDS),
                "--config",
                str(promised),
            ]
            status = runner.main([profile, *options])
        client.set_port_attr.assert_not_called()
        for stream in client.add_streams.call_args.args[0]:
            self.assertTrue(stream.has_custom_mac_addr())
            self.assertEqual(next(packets(stream, SECONDS)).frame[:6].hex(":"), RECEIVER)
        self.assertIn("pass  TRex's load", output.getvalue())
        failed = re.findall(r"FAIL  (\S+ \S+)", output.getvalue())
        self.assertEqual(status, int(bool(failed)))
        return failed

    def test_each_profile_passes_under_both_schedulers(self) -> None:
        self.assertEqual(runner.PROFILES, ["imix", "latency", "many_flows", "smallest"])
        for profile in runner.PROFILES:
            for scheduler in ("time-shift", "fmcf"):
                with self.subTest(profile=profile, scheduler=scheduler):
                    self.assertEqual(self.failures(profile, {"time-shift": scheduler}), [])

    def test_broken_promises_fail(self) -> None:
        self.assertIn("voice delay", self.failures("latency", {"time-shift": "fifo"}))
        self.assertIn("greedy rate", self.failures("imix", {"rate: 50%": "rate: 5%"}))
        self.assertIn("port wan", self.failures("imix", {"20Mbit": "15Mbit"}))
        self.assertIn("steady loss", self.failures("smallest", {"20%, burst: 16KiB": "1%"}))

    def test_each_stream_crosses_dpdk_in_its_own_flow(self) -> None:
        for profile in runner.PROFILES:
            with self.subTest(profile=profile):
                self.cross_dpdk(profile)

    def cross_dpdk(self, profile: str) -> None:
        changes = {
            "0000:3b:00.0": f"net_pcap0,rx_pcap={self.folder}/in.pcap",
            "0000:3b:00.1": f"net_pcap1,tx_pcap={self.folder}/out.pcap",
            "\nports:": "\ncontrol: {socket: control.sock}\nports:",
        }
        config = self.config(profile, "dpdk.yaml", changes)
        promises = Promises.of(config)
        streams = runner.load_streams(profile, promises.port_rate)
        # A capture is read unpaced, so it must fit the port's buffers whole.
        sent = self.capture(streams, 0.016 if profile == "many_flows" else 0.002)
        shiftplane("run", config, "--duration", "2s", "--report", self.folder / "report.json")

        report = json.loads((self.folder / "report.json").read_text())
        counted = {flow["name"]: flow["stats"]["tx_packets"] for flow in report["flows"]}
        self.assertNotIn(0, counted.values())
        flows = {stream.get_pg_id(): flow_of(stream) for stream in streams}
        reserved = [packet for packet in sent if flows[packet.group] != BEST_EFFORT]
        for name, count in Counter(flows[packet.group] for packet in reserved).items():
            self.assertEqual(sum(counted[flow["name"]] for flow in promises.named(name)), count)
        arrived = Counter(read_frames(self.folder / "out.pcap"))
        self.assertLessEqual(Counter(packet.frame for packet in reserved), arrived)
        self.assertLessEqual(arrived, Counter(packet.frame for packet in sent))


if __name__ == "__main__":
    unittest.main()
