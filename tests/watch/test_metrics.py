"""`/metrics`, the alert rules and Grafana's queries, in a real Prometheus."""

import contextlib
import json
import re
import unittest
import urllib.parse
from typing import Any

import yaml
from rig import AWKWARD, READ, TOP, fetch, free_address, known_traffic, run, started, wait_for

ALERTS = TOP / "packaging/monitoring/alerts.yaml"
GRAFANA = json.loads((TOP / "packaging/monitoring/grafana.json").read_text())
MANUAL = (TOP / "docs/monitoring.md").read_text()
RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]


def as_grafana_would(query: str, instance: str) -> str:
    query = query.replace("$instance", instance).replace("$port", "(lan|wan)")
    return query.replace("$__rate_interval", "5m")


class Metrics(unittest.TestCase):
    switch = known_traffic()
    prometheus = free_address()

    @classmethod
    def setUpClass(cls) -> None:
        stack = contextlib.ExitStack()
        cls.addClassCleanup(stack.close)
        folder = stack.enter_context(cls.switch).folder
        cls.switch.wait_until_sent(18)

        found = re.search(r"```yaml prometheus.yaml\n(.*?)```", MANUAL, re.DOTALL)
        assert found
        config = yaml.safe_load(found[1].replace("127.0.0.1:9470", cls.switch.address))
        config |= {"global": {"scrape_interval": "2s"}, "rule_files": [str(ALERTS)]}
        (folder / "prometheus.yaml").write_text(json.dumps(config))
        (folder / "shiftplane.token").write_text(READ + "\n")
        flags = [
            f"--config.file={folder}/prometheus.yaml",
            f"--storage.tsdb.path={folder}/data",
            f"--web.listen-address={cls.prometheus}",
        ]
        stack.enter_context(started("prometheus", *flags, log=folder / "prometheus.log"))
        wait_for("Prometheus", lambda: fetch(f"http://{cls.prometheus}/-/ready")[0] == 200)
        wait_for("two scrapes", lambda: cls.query("rate(shiftplane_uptime_seconds[5m])"))

    @classmethod
    def query(cls, query: str) -> Any:
        """At the last good scrape, since a busy machine may miss one."""

        def at(query: str, time: str) -> Any:
            arguments = urllib.parse.urlencode({"query": query, "time": time})
            status, text = fetch(f"http://{cls.prometheus}/api/v1/query?{arguments}")
            assert status == 200, f"{query}: {text}"
            return json.loads(text)["data"]["result"]

        scrapes = at("shiftplane_uptime_seconds[10m]", "")
        return scrapes and at(query, str(scrapes[0]["values"][-1][0]))

    def values(self, query: str, label: str) -> dict[str, float]:
        return {row["metric"][label]: float(row["value"][1]) for row in self.query(query)}

    def scrape(self, query: str = "") -> str:
        status, text = fetch(f"{self.switch.url}/metrics{query}", READ)
        self.assertEqual(status, 200, text)
        return text

    def test_promtool_accepts_the_page(self) -> None:
        self.assertEqual(run("promtool", "check", "metrics", stdin=self.scrape()), "")

    def test_counts_are_those_of_the_traffic(self) -> None:
        sent = self.values('shiftplane_flow_tx_packets_total{port="wan"}', "flow")
        self.assertEqual(sent, {"voice": 10, AWKWARD: 3, "best-effort": 5})
        dropped = self.values("shiftplane_port_dropped_packets_total > 0", "reason")
        self.assertEqual(dropped, {"oversize": 2})
        frame_bytes = 10 * 200 + 3 * 100 + 5 * 1000
        for series, expected in {
            'port_rx_packets_total{port="lan"}': 20,
            'port_tx_bytes_total{port="wan"}': frame_bytes,
            'port_tx_charged_bytes_total{port="wan"}': frame_bytes + 18 * 24,
            'flow_tx_charged_bytes_total{flow="voice"}': 10 * 224,
            'port_delay_seconds_count{port="wan"}': 18,
            'port_reserved_bytes_per_second{port="wan"}': 10e6 / 8,
            'port_available_bytes_per_second{port="wan"}': 89e6 / 8,
            'port_flows{port="wan"}': 2,
        }.items():
            [value] = self.values(f"shiftplane_{series}", "port").values()
            self.assertEqual(value, expected, series)

    def test_no_delay_is_shorter_than_a_frame_takes_to_send(self) -> None:
        # The shortest frame takes 9.9 us at 100 Mbit/s.
        buckets = self.values('shiftplane_port_delay_seconds_bucket{port="wan"}', "le")
        counts = {float(limit): count for limit, count in buckets.items()}
        self.assertEqual((counts[5e-6], counts[float("inf")]), (0, 18))

    def test_flows_beyond_the_limit_are_counted(self) -> None:
        page = self.scrape("?flows=1")
        listed = set(re.findall(r'flow="([^"]*)"', page))
        self.assertEqual(listed, {"voice", "best-effort"})
        self.assertIn("\nshiftplane_unlisted_flows 1\n", page)
        self.assertIn("\nshiftplane_unlisted_flows 2\n", self.scrape("?flows=0"))
        status, text = fetch(f"{self.switch.url}/metrics?flows=10001", READ)
        self.assertEqual(status, 400)
        self.assertIn("10000", text)

    def test_it_needs_a_token(self) -> None:
        self.assertEqual(fetch(f"{self.switch.url}/metrics")[0], 401)

    def test_the_manual_lists_every_metric_and_alert(self) -> None:
        served = set(re.findall(r"# TYPE shiftplane_(\w+)", self.scrape()))
        section = MANUAL.split("\n### Metrics\n")[1].split("\n#")[0]
        first_cells = "".join(re.findall(r"^\|[^|]*", section, re.MULTILINE))
        self.assertEqual(set(re.findall(r"`(\w+)`", first_cells)), served)
        alerts = set(re.findall(r"`(Shiftplane\w+)`", MANUAL))
        self.assertEqual(alerts, {rule["alert"] for rule in RULES})

    def test_every_grafana_query_finds_series(self) -> None:
        queries = [target["expr"] for panel in GRAFANA["panels"] for target in panel["targets"]]
        for query in queries:
            # No packet is dropped between two scrapes.
            query = as_grafana_would(query, self.switch.address).removesuffix(" > 0")
            self.assertTrue(self.query(query), query)

    def test_grafana_finds_the_switch_and_its_ports(self) -> None:
        found = {}
        for variable in GRAFANA["templating"]["list"]:
            if parts := re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]):
                series = as_grafana_would(parts[1], self.switch.address)
                found[variable["name"]] = set(self.values(series, parts[2]))
        self.assertEqual(found, {"instance": {self.switch.address}, "port": {"lan", "wan"}})

    def test_alerts_name_series_that_exist(self) -> None:
        for rule in RULES:
            selectors = re.findall(r"\b(?:up|shiftplane_\w+)(?:\{.*?\})?", rule["expr"])
            self.assertTrue(selectors, rule)
            for selector in selectors:
                self.assertTrue(self.query(selector), selector)


class Alerts(unittest.TestCase):
    def test_each_fires_when_it_should_and_not_before(self) -> None:
        cases = TOP / "tests/watch/alerts.yaml"
        self.assertIn("SUCCESS", run("promtool", "test", "rules", cases))
        tested = set(re.findall(r"alertname: (\w+)", cases.read_text()))
        self.assertEqual(tested, {rule["alert"] for rule in RULES})
