"""Outputs as lines that a person can read."""

import cierre_schemas as schemas
from cierre.rules.calendar import MEXICO_CITY
from cierre.text import printable
from cierre_schemas import Output

HEADER = f"{'time':19}  {'type':17}  {'series':14}  {'expiry':10}  what"


def _by(operator: str | None) -> str:
    return f", by {operator}" if operator else ""


def summary(output: Output) -> str:
    """What the message says, apart from its series and its account."""
    match output:
        case schemas.SettlementPrice():
            price = "no price" if output.price is None else output.price
            what = f"{price:>9}  {output.method:11}  {output.status}, revision {output.revision}, for {output.date}"
            return what + _by(output.inputs.operator)
        case schemas.Listing():
            terms = f"{output.kind} at {output.strike}" if output.strike else output.kind
            return (
                f"{'European ' if output.style == 'european' else ''}{terms} from {output.first_day} ({output.reason})"
            )
        case schemas.Adjustment():
            return f"was {output.old_symbol}; factor {output.factor}, size {output.old_size} to {output.size}"
        case schemas.SeriesStatus():
            return f"{output.status} ({output.reason})" if output.reason else output.status
        case schemas.ExerciseNotice():
            return f"{output.role} {output.quantity} ({output.reason}), delivery on {output.delivery_date}"
        case schemas.Delivery():
            what = f"{output.shares:+} {output.security or 'shares'}, {output.cash:+} pesos on {output.delivery_date}"
            return f"{what} (reversal)" if output.reverses else what
        case schemas.CashFlow():
            why = f" (correction {output.correction_id}: {output.reason})" if output.correction_id else ""
            return f"{output.kind} {output.cash:+} pesos on {output.value_date}{why}{_by(output.operator)}"
        case schemas.PositionReport():
            return f"long {output.long}, short {output.short} on {output.date} ({output.reason})"
        case schemas.ExerciseProposal():
            return f"will exercise {output.quantity} of {output.long}; instructions until {output.cut_off:%H:%M}"
        case schemas.AdjustmentNotice():
            what = f"{output.status}: {output.kind} {output.action_id} at the open of {output.takes_effect}"
            return what + (f", factor {output.factor}, {len(output.series)} series" if output.factor else "")
        case schemas.Alert():
            return f"{output.code}: {output.message}"
        case schemas.Reject():
            return f"{output.code}: {output.message} ({output.source})"


def row(output: Output) -> str:
    series = getattr(output, "symbol", None) or output.underlying or ""
    account = getattr(output, "account", None)
    return printable(
        f"{output.ts.astimezone(MEXICO_CITY):%Y-%m-%d %H:%M:%S}  "
        f"{output.__struct_config__.tag!s:17}  {series:14}  {getattr(output, 'expiry', None) or ''!s:10}  "
        f"{f'{account}: ' if account else ''}{summary(output)}"
    )
