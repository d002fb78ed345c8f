"""Writes recordings as a feed handler would, and replays them. Times are `MM-DD HH:MM[:SS]` in 2025."""

import datetime as dt
import json
import subprocess
import sys
import tempfile
from decimal import Decimal
from functools import cache
from itertools import count
from pathlib import Path
from zoneinfo import ZoneInfo

import jsonschema
import yaml

from cierre import Replay
from cierre_schemas import encode

ROOT = Path(__file__).parent.parent.parent
CIERRE = [sys.executable, "-m", "cierre"]
_ids = count(1)


def day(text):
    return text if len(text) == 10 else f"2025-{text}"


def at(text):
    date, _, time = text.partition(" ")
    return dt.datetime.fromisoformat(f"{day(date)}T{time}").replace(tzinfo=ZoneInfo("America/Mexico_City"))


def message(type_, when, **fields):
    for name in ("date", "until", "ex_date", "pay_date", "expiry", "delivery_date"):
        if name in fields:
            fields[name] = day(fields[name])
    return {"type": type_, "ts": at(when).isoformat(), **fields}


def trade(when, symbol, price, quantity=1, trade_id=None, **more):
    trade_id = trade_id or f"t{next(_ids)}"
    return message("trade", when, trade_id=trade_id, symbol=symbol, price=price, quantity=quantity, **more)


def cancel(when, symbol, trade_id, **more):
    return message("trade_cancel", when, symbol=symbol, trade_id=trade_id, **more)


def quote(when, symbol, bid, bid_quantity, ask, ask_quantity):
    return message("quote", when, symbol=symbol, bid=bid, bid_quantity=bid_quantity, ask=ask, ask_quantity=ask_quantity)


def close(date, price, underlying="AMX B", when=None, **more):
    return message("close_price", when or f"{date} 15:02", underlying=underlying, date=date, price=price, **more)


def curve(date, *points, when=None, **more):
    return message("rate_curve", when or f"{date} 07:00", date=date, points=list(points) or [[28, "0.08"]], **more)


def clock(when):
    return message("clock", when)


def position(when, account, symbol, held, **more):
    return message("position", when, account=account, symbol=symbol, long=max(held, 0), short=max(-held, 0), **more)


def instruct(when, account, symbol, action="exercise", quantity=None, instruction_id=None):
    fields = {"account": account, "symbol": symbol, "action": action, "quantity": quantity}
    return message("exercise_instruction", when, instruction_id=instruction_id or f"i{next(_ids)}", **fields)


def account(when, name, member, **more):
    return message("account", when, account=name, member=member, **more)


def allocation(when, symbol, trade_id, account, side="buy", allocation_id="g1", **more):
    fields = {"allocation_id": allocation_id, "trade_id": trade_id, "symbol": symbol, "side": side, "account": account}
    return message("allocation", when, **fields, **more)


def transfer(when, symbol, giver, receiver, long=0, short=0, transfer_id="m1", **more):
    fields = {"transfer_id": transfer_id, "symbol": symbol, "from_account": giver, "to_account": receiver}
    return message("transfer", when, **fields, long=long, short=short, **more)


def correction(when, symbol, payer, receiver, cash, **more):
    fields = {"correction_id": "c1", "kind": "variation", "reason": "a wrong price"} | more
    return message("cash_correction", when, symbol=symbol, payer=payer, receiver=receiver, cash=cash, **fields)


def action(when, kind, ex_date, action_id="a1", underlying="AMX B", **figures):
    return message(
        "corporate_action", when, action_id=action_id, underlying=underlying, kind=kind, ex_date=ex_date, **figures
    )


def volatility(when, value, underlying="AMX B", **more):
    return message("volatility", when, underlying=underlying, volatility=value, **more)


def series(when, kind, expiry, strike=None, underlying="AMX B", **more):
    fields = {"strike": strike} if strike else {}
    return message("series", when, underlying=underlying, kind=kind, expiry=expiry, **fields, **more)


def official(date, symbol, price, when=None, **more):
    return message("official_price", when or f"{date} 18:00", symbol=symbol, date=date, price=price, **more)


def line(record):
    return record if isinstance(record, bytes) else json.dumps(record).encode()


def write(path, records):
    Path(path).write_bytes(b"".join(line(record) + b"\n" for record in records))
    return path


def in_time_order(records):
    return sorted(records, key=lambda record: dt.datetime.fromisoformat(record["ts"]))


class Outputs(list):
    """What a replay published, as a subscriber would parse it."""

    def of(self, type_, **wanted):
        wanted = {
            name: day(value) if name in ("date", "expiry", "first_day") else value for name, value in wanted.items()
        }
        return [
            output
            for output in self
            if output["type"] == type_ and all(output.get(name) == value for name, value in wanted.items())
        ]

    def fields(self, type_, names, **wanted):
        return [tuple(output.get(name) for name in names.split()) for output in self.of(type_, **wanted)]

    def price(self, symbol, date):
        return self.of("settlement_price", symbol=symbol, date=date)[-1]

    def history(self, symbol, date):
        return self.fields("settlement_price", "price method status revision", symbol=symbol, date=date)

    def total(self, type_, field, **wanted):
        return sum(Decimal(output[field]) for output in self.of(type_, **wanted))

    @property
    def rejects(self):
        return [reject["code"] for reject in self.of("reject")]


@cache
def _validators():
    components = yaml.safe_load((ROOT / "schemas/asyncapi.yaml").read_text())["components"]
    return {
        schema["properties"]["type"]["enum"][0]: jsonschema.Draft7Validator(schema | {"components": components})
        for schema in components["schemas"].values()
        if "type" in schema["properties"]
    }


_shapes_checked = set()


def _shape(value):
    return tuple((key, _shape(each)) for key, each in value.items()) if isinstance(value, dict) else type(value)


def assert_in_contract(message):
    _validators()[message["type"]].validate(message)


def run(*records, config=None, until=None):
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(config, str):
            Path(folder, "config.toml").write_text(config)
            config = Path(folder, "config.toml")
        replay = Replay(write(Path(folder, "feed.jsonl"), records), config=config, until=until and at(until))
        outputs = Outputs(json.loads(encode(output)) for output in replay)
    outputs.counts = replay.counts
    for output in outputs:  # Validation is slow, so each shape of message is checked once.
        if (
            shape := (output["type"], output.get("method"), output.get("status"), _shape(output))
        ) not in _shapes_checked:
            assert_in_contract(output)
            _shapes_checked.add(shape)
    assert len({output["id"] for output in outputs}) == len(outputs)
    return outputs


def cierre(*arguments, code=0, **options):
    """Runs the command, as a user would."""
    done = subprocess.run([*CIERRE, *map(str, arguments)], capture_output=True, timeout=600, **options)
    assert done.returncode == code, done.stderr.decode()
    return done


def one_line_error(*arguments, **options):
    """The one line with which a command fails. A worker has logged its release before it."""
    lines = cierre(*arguments, code=2, **options).stderr.decode().splitlines()
    (error,) = [line for line in lines if '"event": "starting"' not in line]
    assert error.startswith("cierre: ")
    return error
