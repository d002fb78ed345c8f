"""Holds the announcements among some outputs to what was then done. It sees only what a subscriber does."""

from collections import defaultdict

_STAMP = {"type", "id", "ts", "underlying", "action_id", "date", "factor"}


def broken(outputs):
    return [*_notices(outputs), *_proposals(outputs)]


def _notices(outputs):
    standing = {}
    promised = {}
    done = defaultdict(list)
    priced = defaultdict(str)
    for each in outputs:
        key = each.get("underlying"), each.get("action_id")
        if each["type"] == "adjustment_notice":
            earlier = standing[key]["series"] if each["part"] > 1 else []
            standing[key] = each | {"series": earlier + each["series"]}
        elif each["type"] == "adjustment":
            if (occasion := (*key, each["date"])) not in done:
                promised[occasion] = notice = standing.pop(key, {})
                said = [notice.get(name) for name in ("status", "takes_effect", "factor")]
                is_late = notice.get("ts") == each["ts"] == f"{each['date']}T07:30:00-06:00"
                if said != ["final", each["date"], each["factor"]] or is_late:
                    yield f"{occasion} was applied after the notice {notice | {'series': ...}}"
            done[occasion].append({name: value for name, value in each.items() if name not in _STAMP})
        elif each["type"] == "settlement_price":
            priced[each["underlying"]] = max(priced[each["underlying"]], each["date"])
    for occasion, notice in promised.items():
        if notice.get("series") != done[occasion]:
            yield f"{occasion} did {done[occasion]}, and its notice said {notice.get('series')}"
    for (name, _), notice in standing.items():
        is_empty = notice["status"] == "cancelled" or (notice["status"] == "final" and not notice["series"])
        if not is_empty and notice["takes_effect"] <= priced[name]:
            yield f"nothing came of the notice {notice | {'series': ...}}"


def _proposals(outputs):
    proposed = {}
    exercised = {}
    ended = set()
    for each in outputs:
        key = each.get("symbol"), each.get("date"), each.get("account")
        if each["type"] == "exercise_proposal":
            proposed[key] = each["quantity"], each.get("member")
        elif each["type"] == "exercise_notice" and each["role"] == "exercised" and each["reason"] != "early":
            if not each.get("after_final_run"):
                exercised[key] = each["quantity"], each.get("member")
        elif each["type"] == "settlement_price" and each["status"] == "final":
            ended.add(key[:2])
    due = {key: last for key, last in proposed.items() if last[0] and (key[:2] in ended or key in exercised)}
    if due != exercised:
        yield f"proposed and exercised differ in {due.items() ^ exercised.items()}"
