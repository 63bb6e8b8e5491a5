"""The dashboard, in headless Chromium."""

import contextlib
import re
import shutil
import tempfile
import unittest
from pathlib import Path

from playwright.sync_api import expect, sync_playwright
from rig import (
    AWKWARD,
    FULL,
    PATIENCE_S,
    READ,
    SHIFTPLANE,
    Switch,
    free_address,
    known_traffic,
    started,
    wait_for,
)

OFFLINE = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
expect.set_options(timeout=1000 * PATIENCE_S)


class Dashboard(unittest.TestCase):
    def setUp(self) -> None:
        self.stack = contextlib.ExitStack()
        self.addCleanup(self.stack.close)
        chromium = self.stack.enter_context(sync_playwright()).chromium
        browser = chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        self.page = self.stack.enter_context(browser).new_page()
        self.page.set_default_timeout(1000 * PATIENCE_S)
        self.names = self.page.locator('tbody [data-text="name"]')
        self.quote = self.page.locator("#quote")
        self.admit = self.page.get_by_role("button", name="Admit", exact=True)

        self.errors: list[str] = []
        self.requested: set[str] = set()
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("request", lambda request: self.requested.add(request.url.split("/")[2]))

    def tearDown(self) -> None:
        self.assertEqual(self.errors, [])
        self.assertEqual(len(self.requested), 1, "it needs more than the switch")

    def visit(self, switch: Switch, token: str) -> Switch:
        self.stack.enter_context(switch)
        self.page.goto(f"{switch.url}/#token={token}")
        expect(self.page.locator("#status")).to_have_text("Live")
        return switch

    def fill(self, **terms: str) -> None:
        self.page.locator("#admit [name=port]").select_option("wan")
        for term, value in terms.items():
            self.page.locator(f"#admit [name={term}]").fill(value)

    def test_the_demo_shows_capacity_and_live_plots(self) -> None:
        log = Path(self.stack.enter_context(tempfile.TemporaryDirectory())) / "log"
        self.stack.enter_context(started(SHIFTPLANE, "demo", "--serve", free_address(), log=log))
        link = wait_for("the link", lambda: re.search(r"http\S+#token=\w+", log.read_text()))
        self.page.goto(link[0])

        expect(self.page.locator(".port h2")).to_have_text(["fifo", "time-shift", "fmcf"])
        card = self.page.locator(".port").nth(1)
        # The flows reserve 2, 50 and 10 of 100, and best-effort keeps 1.
        expect(card).to_contain_text("62 Mbit/s reserved")
        expect(card).to_contain_text("37 Mbit/s available")
        for plot in ("rate", "delay"):
            line = card.locator(f"figure.{plot} .line")
            expect(line).to_have_attribute("d", re.compile(r"L[\d.]+,[\d.]+L"))
        expect(self.names).to_have_count(9)
        self.page.get_by_role("button", name="voice-time-shift").click()
        expect(self.page.locator(".detail")).to_contain_text("dst_port=5004")
        self.assertNotIn("token", self.page.url)

    def test_the_form_shows_the_bound_before_it_admits(self) -> None:
        switch = self.visit(known_traffic(), FULL)
        self.fill(name="calls", rate="95Mbit", burst="3000", match="proto=udp, dst_port=5060")
        expect(self.quote).to_contain_text(re.compile("Would be refused.*89 Mbit/s"))
        expect(self.admit).to_be_disabled()

        self.fill(rate="1Mbit")
        expect(self.quote).to_contain_text("Delay bound")
        quoted_ms = float(self.quote.inner_text().split()[2])
        # The burst alone takes 24 ms at this rate.
        self.assertGreaterEqual(quoted_ms, 24)
        self.assertEqual(switch.ask("port", "show", "wan")["flows"], 2)

        self.admit.click()
        expect(self.quote).to_contain_text("Admitted calls")
        bound = switch.ask("flow", "show", "calls")["delay_bound_ns"]
        self.assertAlmostEqual(bound / 1e6, quoted_ms, delta=0.05)
        expect(self.names).to_contain_text(["calls"])

        self.fill(name="voice", rate="1Mbit")
        expect(self.quote).to_contain_text("Would be refused")

    def test_an_admission_shows_its_warnings_as_text(self) -> None:
        self.visit(known_traffic(), FULL)
        warnings = self.page.locator("#warnings li")
        self.fill(name="a<b>c", rate="1Mbit", match="dscp=ef")
        expect(warnings).to_contain_text(["partly overlap"])
        self.admit.click()
        expect(self.quote).to_contain_text("Admitted a<b>c")
        expect(warnings).to_contain_text(["`a<b>c` (dscp=ef)"])
        self.fill(name="calls", rate="1Mbit")
        expect(self.quote).to_contain_text("No delay bound")
        expect(warnings).to_have_count(0)

    def test_a_name_stays_text_and_can_be_removed(self) -> None:
        switch = self.visit(known_traffic(), FULL)
        self.page.get_by_role("button", name=AWKWARD).click()
        expect(self.page.locator("img")).to_have_count(0)
        self.page.once("dialog", lambda dialog: dialog.accept())
        self.page.get_by_role("button", name="Remove").click()
        expect(self.names).to_have_text(["voice"])
        self.assertEqual([flow["name"] for flow in switch.ask("flow", "list")["flows"]], ["voice"])

    def test_it_asks_for_a_token_and_says_when_the_switch_has_gone(self) -> None:
        switch = self.stack.enter_context(known_traffic())
        self.page.goto(switch.url)
        token = self.page.get_by_label("Token")
        token.fill("not-one-of-the-tokens")
        token.press("Enter")
        expect(self.page.locator("#sign-in-error")).to_contain_text("not known")
        token.fill(READ)
        token.press("Enter")
        expect(self.names).to_have_count(2)
        self.fill(name="calls", rate="1Mbit")
        expect(self.quote).to_contain_text("may only read")

        switch.process.terminate()
        switch.process.wait()
        expect(self.page.locator("#status")).to_have_text("no answer from the switch")

    def test_100_000_flows_are_sorted_paged_and_searched(self) -> None:
        flows = [{"name": f"home-{n:05}", "port": "lan", "rate": 9000} for n in range(100_000)]
        self.visit(Switch(flows), READ)
        shown = self.page.locator("#range")
        expect(shown).to_have_text("1–25 of 100,000")
        self.page.get_by_role("button", name="Flow", exact=True).click()
        self.page.get_by_label("Next page").click()
        expect(self.names).to_have_text([f"home-{n:05}" for n in range(25, 50)])
        self.page.get_by_label("Search by name").fill("HOME-9999")
        expect(self.names).to_have_text([f"home-9999{n}" for n in range(10)])
        expect(shown).to_have_text("1–10 of 10")
