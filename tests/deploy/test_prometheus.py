"""A real Prometheus, set up as the manual says, scrapes a real worker."""

import json
import subprocess
import urllib.request
from contextlib import contextmanager
from urllib.parse import urlencode

import confluent_kafka
import promql_parser
import yaml

from cierre.dev_servers.process import die_with_parent, free_port
from tests.deploy.alerting import RULES, RULES_FILE, STATIC_SCRAPE, installed
from tests.rigs import feed
from tests.rigs.deployment import eventually


class Prometheus:
    def __init__(self, address):
        self.address = address

    def api(self, route, **parameters):
        """None until Prometheus serves."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://{self.address}/api/v1/{route}?{urlencode(parameters)}", timeout=30) as response:
                return json.load(response)["data"]
        except OSError:
            return None

    def values(self, query):
        return [float(sample["value"][1]) for sample in self.api("query", query=query)["result"]]

    def summaries(self, *states):
        alerts = [alert for alert in self.api("alerts")["alerts"] if alert["state"] in states]
        return {alert["labels"]["alertname"]: alert["annotations"]["summary"] for alert in alerts}


@contextmanager
def scraping(program, worker, folder):
    config = yaml.safe_load(STATIC_SCRAPE)
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "250ms"}
    config["rule_files"] = [str(RULES_FILE)]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [worker.url.removeprefix("http://")]}]
    (folder / "prometheus.yaml").write_text(yaml.safe_dump(config))
    prometheus = Prometheus(f"127.0.0.1:{free_port()}")
    flags = ["--config.file=prometheus.yaml", "--storage.tsdb.path=data", f"--web.listen-address={prometheus.address}"]
    with subprocess.Popen([program, *flags], cwd=folder, preexec_fn=die_with_parent) as process:
        try:
            eventually(lambda: process.poll() is not None or prometheus.api("query", query="up"))
            assert process.poll() is None
            yield prometheus
        finally:
            process.kill()


def metrics_named_by_the_rules():
    names = set()

    def note(node):
        if selector := getattr(node, "vector_selector", isinstance(node, promql_parser.VectorSelector) and node):
            names.add(selector.name)

    for rule in RULES:
        promql_parser.walk(promql_parser.parse(rule["expr"]), pre_visit=note)
    return names


def test_prometheus_scrapes_a_worker_and_real_faults_raise_their_alerts(deployment, tmp_path):
    program = installed("prometheus")
    worker = deployment.create(1).worker().ready()
    # One of the class's four futures trades, on a day long past. The reject comes before the first scrape.
    trade = feed.trade("06-03 14:56", "AXL SP25", "16.00")
    deployment.publish([feed.curve("06-03"), trade, b"junk"])
    eventually(lambda: worker.metric("cierre_rejects_total") and worker.metric("cierre_series_without_price"))

    with scraping(program, worker, tmp_path) as prometheus:
        eventually(lambda: prometheus.values('up{job="cierre"}') == [1])
        named = {name for name in metrics_named_by_the_rules() if not name.startswith("cierre_feed")}
        assert {"up", "cierre_shard_halted", "cierre_kafka_failures_total"} <= named
        assert named - set(prometheus.api("label/__name__/values")) == set()

        firing = {
            "CierreRejects": "Records were rejected. The rejects topic says why.",
            "CierreSeriesWithoutPrice": "3 series have no price. `cierre status` says what is missing.",
            "CierreInputMissing": "AMX B lacks its close. Send it with `cierre send`.",
            "CierreSlowClose": "Shard 0 published its first prices over ten minutes after the close.",
        }
        eventually(lambda: prometheus.summaries("firing").keys() >= firing.keys())
        assert prometheus.summaries("firing") == firing

        producer = confluent_kafka.Producer(deployment.client())
        producer.produce(f"{deployment.prefix}.forwarded", b"999 trades[0]@0\n" + feed.line(trade))
        producer.flush()
        halted = eventually(lambda: prometheus.summaries("firing").get("CierreShardHalted"))
        assert halted == "Shard 0 waits for a person. /readyz names the cause."

        worker.stop()
        eventually(lambda: "CierreNoWorker" in prometheus.summaries("pending", "firing"))
        health = {
            rule["name"]: rule["health"] for group in prometheus.api("rules")["groups"] for rule in group["rules"]
        }
        assert health == {rule["alert"]: "ok" for rule in RULES}
