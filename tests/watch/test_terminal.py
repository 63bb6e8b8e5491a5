"""`shiftplane top` and `shiftplane explain`."""

import contextlib
import json
import re
import shlex
import subprocess
import unittest

from rig import AWKWARD, SHIFTPLANE, VOICE, Switch, known_traffic, run, udp, wait_for


class Terminal:
    """A command on a terminal of 80 by 24, in a tmux of the test's own."""

    def __init__(self, switch: Switch, *arguments: str) -> None:
        self.tmux = ["tmux", "-u", "-f", "/dev/null", "-S", str(switch.folder / "tmux.sock")]
        command = shlex.join([SHIFTPLANE, *arguments, "--socket", str(switch.socket)])
        script = f'timeout --foreground 300 {command}; echo "ended with $?"; sleep 300'
        run(*self.tmux, "new-session", "-d", "-x", "80", "-y", "24", "sh", "-c", script)

    def close(self) -> None:
        run(*self.tmux, "kill-server")

    def press(self, *keys: str) -> None:
        run(*self.tmux, "send-keys", *keys)

    def screen(self) -> str:
        return run(*self.tmux, "capture-pane", "-p")

    def shows(self, pattern: str) -> None:
        try:
            wait_for(pattern, lambda: re.search(pattern, self.screen(), re.MULTILINE))
        except AssertionError as error:
            raise AssertionError(f"{error}:\n{self.screen()}") from None


class Top(unittest.TestCase):
    def test_keys_sort_search_scroll_and_quit(self) -> None:
        idle = [{"name": f"idle-{n:03}", "port": "wan", "rate": "64kbit"} for n in range(100)]
        with (
            Switch([VOICE, *idle], [udp(5004, 200)], repeat=True) as switch,
            contextlib.closing(Terminal(switch, "top")) as terminal,
        ):
            terminal.shows(r"^FLOW .*\nvoice +wan +[\d.]+[kM] +2M +\d+% ")
            terminal.shows(r"flows 1-\d+ of 101")
            terminal.press("s", "s", "s", "s", "s")
            terminal.shows(r"^FLOW .*\nidle-000 (.*\n)+.*sort: name")
            terminal.press("End")
            terminal.shows(r"flows \d+-101 of 101(.*\n)+idle-099 .*\nvoice ")
            terminal.press("/", "-", "0", "4", "Enter")
            terminal.shows(r"flows 1-10 of 10\b(.*\n)+idle-040 ")
            terminal.press("p")
            terminal.shows(r"^FLOW .*\n\n(.*\n)+.*port: lan")
            terminal.press("q")
            terminal.shows(r"\Aended with 0$")

    def test_it_says_when_the_switch_has_gone(self) -> None:
        with known_traffic() as switch, contextlib.closing(Terminal(switch, "top")) as terminal:
            terminal.shows(r"^shiftplane +up ")
            switch.process.terminate()
            terminal.shows(r"^shiftplane .*switch")
            switch.process.wait()
            terminal.press("C-c")
            terminal.shows(r"\Aended with 0$")

    def test_rates_agree_with_the_counters(self) -> None:
        with Switch([VOICE], [udp(5004, 200)], repeat=True) as switch:
            top = switch.ask("top")
            [row] = top["flows"]
            for recent in (row["recent"], top["ports"][1]["recent"]):
                self.assertGreater(recent["tx_bps"], 0)
                per_packet = recent["tx_bps"] / recent["tx_packets_per_s"]
                self.assertAlmostEqual(per_packet, 8 * 224, delta=1)
            self.assertRegex(switch.say("top"), r"\nvoice +wan +[\d.]+[kM] +2M ")


class Explain(unittest.TestCase):
    def test_it_names_the_flows_that_real_packets_joined(self) -> None:
        with known_traffic() as switch:
            switch.wait_until_sent(18)
            sent = {
                flow["name"]: flow["stats"]["tx_packets"]
                for flow in switch.ask("flow", "list")["flows"]
            }
            sent["best-effort"] = 18 - sum(sent.values())
            for dst_port, packets in {5004: 10, 5006: 3, 9: 5}.items():
                words = ["explain", "in_port=lan", "proto=udp", f"dst_port={dst_port}"]
                live = switch.ask(*words)
                [verdict] = live["ports"]
                self.assertEqual((verdict["port"], sent[verdict["flow"]]), ("wan", packets))
                from_file = run(SHIFTPLANE, *words, "--json", "--config", switch.config)
                self.assertEqual(json.loads(from_file), live)

            text = switch.say("explain", "--port", "wan", "proto=udp", "dst_port=5004")
            self.assertIn("it joins `voice`", text)
            self.assertIn(f"`{AWKWARD}` also matches", text)

    def test_a_bad_packet_is_refused_by_name(self) -> None:
        config = ["--config", "configs/study/office.yaml"]
        for packet, cause in {"dst_prot=9": "dst_prot", "dst_port=1-9": "range"}.items():
            command = [SHIFTPLANE, "explain", packet, *config]
            done = subprocess.run(command, capture_output=True, text=True)
            self.assertEqual(done.returncode, 1)
            self.assertIn(cause, done.stderr)
