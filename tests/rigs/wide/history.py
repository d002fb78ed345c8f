"""A generated history: the truth, and the records that tell of it."""

import datetime as dt
from dataclasses import dataclass, field

from tests.rigs.wide.almanac import LAST, Almanac, at
from tests.rigs.wide.market import Contract

END = at(LAST, "23:00")


@dataclass(eq=False)
class Sent:
    type: str
    ts: dt.datetime
    arrives: dt.datetime
    fields: dict
    #: Its symbol is the one that Cierre has published for this contract, as of the record's date.
    contract: Contract | None
    #: The code of the reject that it must get.
    refused: str | None


@dataclass
class History:
    prices_options: bool
    #: If not, there are only the options of the exchange's board.
    lists_options: bool
    almanac: Almanac = field(default_factory=Almanac)
    shares: list = field(default_factory=list)
    contracts: list = field(default_factory=list)
    sent: list = field(default_factory=list)
    #: An action whose notice came late, and the day for which it was announced again.
    late_notice: tuple | None = None

    @property
    def config(self):
        lists = f"lists_series = {str(self.lists_options).lower()}\n"
        return f"[defaults]\ntree_steps = 10\n[classes.AX]\n{lists}[classes.AA]\n{lists}"

    def send(self, type_, ts, contract=None, refused=None, **fields):
        """No two records share a `ts`."""
        ts += dt.timedelta(microseconds=len(self.sent) + 1)
        self.sent.append(Sent(type_, ts, ts, fields, contract, refused))

    def of(self, type_, contract=None):
        """The records that count: neither refused nor cancelled."""
        cancelled = {each.fields["trade_id"] for each in self.sent if each.type == "trade_cancel"}
        found = (each for each in self.sent if each.type == type_ and contract in (None, each.contract))
        return [each for each in found if not each.refused and each.fields.get("trade_id") not in cancelled]

    def batches(self, subscriber):
        """The records as they arrive. A batch ends with a clock, so that the next can use the symbols published."""
        mornings = [at(day, "09:00:30") for day in self.almanac.days]
        clocks = {END, *mornings, *(each.arrives for each in self.sent if each.arrives > each.ts)}
        waiting = sorted(self.sent, key=lambda each: each.arrives)
        for clock in sorted(clocks):
            batch = []
            while waiting and waiting[0].arrives < clock:
                each = waiting.pop(0)
                record = {"type": each.type, "ts": each.ts.isoformat(), **each.fields}
                if each.contract:
                    date = each.fields.get("date", str(each.ts.date()))
                    record["symbol"] = subscriber.of(each.contract).symbol_on(date)
                batch.append(record)
            yield [*batch, {"type": "clock", "ts": clock.isoformat()}]
