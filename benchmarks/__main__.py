"""`make bench`. Prints every figure beside its target, and exits with 1 if one is missed."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks import desk, importing, large_day, latency, live, offline, options, race, statements
from benchmarks.chart import race_chart
from benchmarks.rig import CORES, ROOT, Figures, servers

ON_SERVERS = ("race", "live", "large", "start", "close", "desk", "statements")
PARTS = ("replay", "checks", "tree", "quiet", "growth", "import", *ON_SERVERS, "idle")
AT_LEAST = {
    "full trades, Cierre / Kafka Streams": 1.5,
    "full trades, Cierre / Bytewax": 1.2,
    "full trades, Cierre / Quix Streams": 4,
    "full trades, with a position limit / with none": 0.7,
    "bare trades, Cierre / Kafka Streams": 1.5,
    "replay / decoding alone, bare trades": 0.5,
    "tree / QuantLib's speed, half and half": 100,
    "tree / QuantLib's speed, puts": 120,
    "quiet day's speed / QuantLib's trees alone": 50,
}
AT_MOST = {
    "worker's peak on full": 700,
    "worker's peak on bare": 500,
    "replay's peak memory": 1.1,
    "invariants": 5,
    "import's time / a plain loop's": 3,
    "MB to import": 285,
    "ms to Redis, hash on, Cierre's totals, 99th": 1000,
    "worker's peak on the live feed, hash off": 1000,
    "ms to Redis, hash off, Cierre's sorted sets, 99th": 1000,
    "sorted sets / totals": 1.5,
    "large day, takeover / applying": 0.33,
    "large day, worker's peak": 1500,
    "large day, CPU for positions": 5,
    "a new start / a warm one": 2,
    "largest gap": 1,
    "close / bare": 4,
    "time for ten times": 12,
    "idle worker": 2,
    "seconds to answer": 3,
    "seconds for one statement": 3,
    "seconds for all members": 15,
    "100 days / 10 days": 1.5,
}


def report(figures: Figures) -> bool:
    all_met = True
    for name, value in figures.items():
        least = AT_LEAST.get(name)
        most = next((limit for start, limit in AT_MOST.items() if name.startswith(start)), None)
        met = (least is None or value >= least) and (most is None or value <= most)
        target = f"at least {least}" if least else f"at most {most}" if most else ""
        print(f"{name:58} {value:12,.{0 if value >= 100 else 2}f}  {target}{'' if met else '  MISSED'}", flush=True)
        all_met &= met
    return all_met


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all if none is given")
    parser.add_argument("--trades", type=int, default=4_000_000, help="in the race and the replay")
    arguments = parser.parse_args()
    parts = arguments.parts or PARTS
    met = []
    if set(parts) - set(PARTS) or len(CORES) < 2:
        parser.error(f"the parts are {', '.join(PARTS)}, and they need two cores")
    with tempfile.TemporaryDirectory(prefix="cierre-bench-") as name:
        folder = Path(name)
        if "replay" in parts:
            met.append(report(offline.replay(folder, arguments.trades)))
        if "checks" in parts:
            (folder / "checks").mkdir()
            with servers(folder / "checks") as rig:
                met.append(report(race.checks(rig, arguments.trades)))
        if "tree" in parts:
            met.append(report(options.tree(folder)))
        if "quiet" in parts:
            met.append(report(options.quiet_day(folder)))
        if "growth" in parts:
            met.append(report(offline.growth(folder)))
        if "import" in parts:
            met.append(report(importing.trades(folder)))
        if set(ON_SERVERS) & set(parts):
            with servers(folder) as rig:
                if "race" in parts:
                    met.append(report(figures := race.race(rig, arguments.trades)))
                    (ROOT / ".bench/race.svg").write_text(race_chart(figures))
                if "live" in parts:
                    met.append(report(live.freshness(rig)))
                if "large" in parts:
                    met.append(report(large_day.large_day(rig)))
                if "start" in parts:
                    met.append(report(latency.start(rig)))
                if "close" in parts:
                    met.append(report(latency.close(rig)))
                if "desk" in parts:
                    met.append(report(desk.desk(rig)))
                if "statements" in parts:
                    met.append(report(statements.statements(rig)))
        if "idle" in parts:
            with servers(folder, brokers=3) as rig:
                met.append(report(latency.idle(rig)))
    return all(met)


sys.exit(0 if main() else 1)
