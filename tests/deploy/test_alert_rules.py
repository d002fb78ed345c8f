"""Each alert rule under `promtool test rules`: half an hour in the life of two workers, with one thing changed.

A series is a number, or a function of the minute that gives None while the series is not served.
"""

import re

import pytest
import yaml

from tests.deploy.alerting import KUBERNETES_SCRAPE, MANUAL, RULES, RULES_FILE, STATIC_SCRAPE, promtool

MINUTES = 30
SCRAPES_A_MINUTE = 4
#: Started a day ago, with rejects, revisions and failures that are long past.
HEALTHY = {
    "up": 1,
    "process_start_time_seconds": -86_400,
    "cierre_rejects_total": 3,
    "cierre_revisions_total": 500,
    "cierre_kafka_failures_total": 2,
    "cierre_redis_up": 1,
    "cierre_shard_running": 1,
    "cierre_shard_halted": 0,
    "cierre_clock_wrong": 0,
    "cierre_lag_records": 40,
    "cierre_inputs_held": 0,
    "cierre_series_without_price": 0,
    "cierre_input_missing": 0,
    "cierre_close_to_publication_seconds": 6,
}
BY_SHARD = ("cierre_shard_", "cierre_lag_", "cierre_inputs_", "cierre_series_", "cierre_close_", "cierre_clock_")


def during(start, end, value, otherwise):
    return lambda minute: value if start <= minute < end else otherwise


def since(start, value, before):
    return during(start, MINUTES + 1, value, before)


def away(start, end=MINUTES + 1, up=0):
    """A worker that does not answer. With `up` None, it is no target either."""
    return {name: during(start, end, up if name == "up" else None, value) for name, value in HEALTHY.items()}


def new_pod(**at_first_scrape):
    """A worker that is first scraped at minute 10, a few seconds after it started."""
    counts = {name: 0 for name in HEALTHY if name.endswith("_total")}
    values = HEALTHY | counts | {"process_start_time_seconds": 590} | at_first_scrape
    return {name: since(10, value, None) for name, value in values.items()}


GAPS = 'cierre_feed_faults_total{code="feed_gap"}'


def a_feed(**differences):
    return {
        "job": "cierre-feed",
        "up": 1,
        "process_start_time_seconds": -86_400,
        "cierre_feed_ready": 1,
        GAPS: 2,
    } | differences


RESTARTED = {"process_start_time_seconds": since(10, 590, -86_400)}

#: What happens: each worker's differences from HEALTHY, and the alerts that fire, with how many instances of each.
CASES = {
    "healthy": ([{}, {}], {}),
    "a lone healthy worker": ([{}], {}),
    "an upgrade replaces both pods": ([away(9.5, up=None), away(9.5, up=None), new_pod(), new_pod()], {}),
    "a pod overlaps with its replacement": ([{}, away(11.5, up=None), new_pod()], {}),
    "a worker is away for a minute": ([{}, away(10, 11)], {}),
    "both workers are down": ([away(10), away(10)], {"CierreNoWorker": 1, "CierreWorkerDown": 2}),
    "both pods are gone": ([away(10, up=None), away(10, up=None)], {"CierreNoWorker": 1}),
    "one worker of two is down for good": ([{}, away(10)], {"CierreWorkerDown": 1}),
    "one worker of two keeps crashing": ([{}, {"up": lambda minute: int(minute % 1 == 0)}], {"CierreWorkerDown": 1}),
    "one pod of two is gone for good": ([{}, away(10, up=None)], {"CierreWorkerMissing": 1}),
    "a shard halts": (
        [{}, {"cierre_shard_halted": since(10, 1, 0), "cierre_shard_running": since(10, 0, 1)}],
        {"CierreShardHalted": 1},
    ),
    "a clock is wrong": ([{}, {"cierre_clock_wrong": since(10, 1, 0)}], {"CierreClockWrong": 1}),
    "the broker restarts": (
        [{"cierre_shard_running": during(10, 10.75, 0, 1), "cierre_kafka_failures_total": since(10, 20, 2)}] * 2,
        {},
    ),
    "the broker is away": ([{"cierre_shard_running": during(10, 12, 0, 1)}] * 2, {"CierreShardNotRunning": 2}),
    "the broker refuses an output at every try": (
        [
            {},
            {
                "cierre_shard_running": lambda minute: int(minute % 1 == 0),
                "cierre_kafka_failures_total": lambda minute: 20 * minute,
            },
        ],
        {"CierreKafkaKeepsFailing": 1},
    ),
    "a burst is worked off": ([{}, {"cierre_lag_records": during(10, 11.5, 50_000, 0)}], {}),
    "a shard stays behind": ([{}, {"cierre_lag_records": during(10, 13, 10_001, 0)}], {"CierreLagging": 1}),
    "a killed producer times out": ([{}, {"cierre_inputs_held": during(10, 11, 1, 0)}], {}),
    "a transaction stays open": ([{}, {"cierre_inputs_held": since(10, 1, 0)}], {"CierreInputHeld": 1}),
    "a series has no price": ([{}, {"cierre_series_without_price": since(10, 1, 0)}], {"CierreSeriesWithoutPrice": 1}),
    "a close is missing": ([{}, {"cierre_input_missing": since(10, 1, 0)}], {"CierreInputMissing": 1}),
    "prices take ten minutes": ([{}, {"cierre_close_to_publication_seconds": since(10, 600, 6)}], {}),
    "prices take longer": ([{}, {"cierre_close_to_publication_seconds": since(10, 601, 6)}], {"CierreSlowClose": 1}),
    "a reject": ([{}, {"cierre_rejects_total": since(10, 4, 3)}], {"CierreRejects": 1}),
    "a reject before the first scrape": ([{}, new_pod(cierre_rejects_total=1)], {"CierreRejects": 1}),
    "as many rejects just after a restart as before it": (
        [{}, RESTARTED | {"cierre_revisions_total": since(10, 0, 500)}],
        {"CierreRejects": 1},
    ),
    "a revision a minute": ([{"cierre_revisions_total": lambda minute: 500 + int(minute)}] * 2, {}),
    "revisions on two workers add up": (
        [{"cierre_revisions_total": since(20, 560, 500)}] * 2,
        {"CierreManyRevisions": 1},
    ),
    "a few revisions before the first scrape": ([{}, new_pod(cierre_revisions_total=100)], {}),
    "many revisions before the first scrape": ([{}, new_pod(cierre_revisions_total=101)], {"CierreManyRevisions": 1}),
    "Redis restarts": ([{"cierre_redis_up": during(10, 11.5, 0, 1)}] * 2, {}),
    "Redis is away": ([{"cierre_redis_up": during(10, 13, 0, 1)}] * 2, {"CierreRedisDown": 2}),
    "a feed is restarted at once": ([{}, a_feed(up=during(10, 10.5, 0, 1))], {}),
    "a feed is down": ([{}, a_feed(up=since(10, 0, 1))], {"CierreFeedStopped": 1}),
    "a feed cannot read its source": ([{}, a_feed(cierre_feed_ready=since(10, 0, 1))], {"CierreFeedStopped": 1}),
    "a feed loses records": ([{}, a_feed(**{GAPS: since(10, 3, 2)})], {"CierreFeedGap": 1}),
    "a feed finds a gap as it starts": ([{}, a_feed(**RESTARTED)], {"CierreFeedGap": 1}),
}


def scraped(series):
    """In promtool's notation. Prometheus marks a series stale at the first scrape that lacks it."""
    minutes = [scrape / SCRAPES_A_MINUTE for scrape in range(MINUTES * SCRAPES_A_MINUTE + 1)]
    values = [series(minute) if callable(series) else series for minute in minutes]
    return " ".join(
        str(value) if value is not None else "_" if before is None else "stale"
        for before, value in zip([None, *values], values, strict=False)
    )


def input_series(workers):
    for number, differences in enumerate(workers):
        own = dict(differences) if "job" in differences else HEALTHY | differences
        target = f'job="{own.pop("job", "cierre")}", instance="worker{number}"'
        for selector, series in own.items():
            name, _, labels = selector.removesuffix("}").partition("{")
            shard = f'shard="{number}"' if name.startswith(BY_SHARD) else ""
            yield {"series": f"{name}{{{', '.join(filter(None, (target, shard, labels)))}}}", "values": scraped(series)}


@pytest.mark.parametrize("case", CASES)
def test_these_alerts_fire_and_no_other_ever_does(case, tmp_path):
    workers, fired = CASES[case]
    check = {
        "expr": f'count by (alertname) (count_over_time(ALERTS{{alertstate="firing"}}[{MINUTES + 1}m]))',
        "eval_time": f"{MINUTES}m",
        "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": count} for name, count in fired.items()],
    }
    interval = f"{60 // SCRAPES_A_MINUTE}s"
    test = {"interval": interval, "input_series": list(input_series(workers)), "promql_expr_test": [check]}
    suite = {"rule_files": [str(RULES_FILE)], "evaluation_interval": interval, "tests": [test]}
    (tmp_path / "test.yaml").write_text(yaml.safe_dump(suite))
    promtool("test", "rules", tmp_path / "test.yaml")


def test_every_rule_has_a_case_in_which_it_fires():
    assert sorted(rule["alert"] for rule in RULES) == sorted({name for _, fired in CASES.values() for name in fired})


def test_the_manual_lists_every_rule_with_its_severity():
    listed = re.findall(r"^\| `(Cierre\w+)` \| (\w+) \|", MANUAL, re.MULTILINE)
    assert listed == [(rule["alert"], rule["labels"]["severity"]) for rule in RULES]


@pytest.mark.parametrize("example", [STATIC_SCRAPE, KUBERNETES_SCRAPE], ids=["static", "kubernetes"])
def test_the_manuals_scrape_configurations_are_valid_and_name_the_job_that_the_rules_expect(example, tmp_path):
    config = yaml.safe_load(example)
    (job,) = config["scrape_configs"]
    assert job["job_name"] == "cierre"
    job.pop("kubernetes_sd_configs", None)  # Debian builds Prometheus without it.
    (tmp_path / "prometheus.yaml").write_text(yaml.safe_dump(config))
    promtool("check", "config", "--syntax-only", tmp_path / "prometheus.yaml")
