"""Says back, in plain words, what an accepted message does and when."""

from collections.abc import Sequence

from msgspec.structs import asdict

import cierre_schemas as schemas
from cierre.desk.cut_offs import calendar_of, cut_off_of
from cierre.desk.deployment import Deployment
from cierre.intake.routing import Router
from cierre.rules.calendar import local
from cierre.rules.terms import Rules

#: For each type that needs only one: a sentence in which the message's fields stand in braces.
_SENTENCES: dict[type, str] = {
    schemas.Clock: "time has reached {ts}.",
    schemas.TradingStatus: "the status of {underlying} is {status} from {ts}.",
    schemas.PriceChallenge: "the price of {symbol} for {date} stays preliminary until an override answers.",
    schemas.OfficialPrice: "the exchange's price of {symbol} for {date} is {price}.",
    schemas.Trade: "trade {trade_id} is {quantity} of {symbol} at {price}, made at {ts}.",
    schemas.TradeCancel: "trade {trade_id} of {symbol} counts as never made.",
    schemas.Quote: "the best bid and offer of {symbol} are replaced from {ts}.",
    schemas.Position: "account {account} is long {long} and short {short} of {symbol} as of {ts}.",
    schemas.PositionLimit: "a client may hold {contracts} contracts of class {class_code} from {ts}.",
    schemas.ListSeries: "{kind}s on {underlying} that expire on {expiry} trade from the next business day.",
}
_ACTIONS = {
    "cash_dividend": "goes ex a dividend of {amount} a share",
    "special_dividend": "goes ex a special dividend of {amount} a share",
    "capital_refund": "goes ex a refund of {amount} a share",
    "split": "splits {new} for {old}",
    "stock_dividend": "gives {new} new shares for every {old}",
    "rights_issue": "offers {new} new shares for every {old}, at {price},",
    "factor": "is adjusted by the factor {factor}",
    "spin_off": "spins off {new} shares for every {old}",
}


def _when(seconds: float) -> str:
    return f"{local(seconds):%H:%M on %Y-%m-%d}"


def _filled(sentence: str, message: schemas.Input) -> str:
    return sentence.format_map(asdict(message) | {"ts": _when(message.ts.timestamp())})


def receipt(message: schemas.Input, published: Sequence[schemas.Output], deployment: Deployment, rules: Rules) -> str:
    """`deployment` is as it stood before the message, and `published` is what came after it."""
    match message:
        case schemas.ExerciseInstruction():
            sentence = _instruction(message, deployment, rules)
        case schemas.CorporateAction():
            sentence = _action(message, deployment, rules)
        case schemas.CashCorrection():
            sentence = _correction(message, published)
        case schemas.Session():
            sentence = _session(message)
        case _:
            sentence = _SENTENCES.get(type(message)) or _of_accounts(message) or _of_market(message)
    return _filled(sentence, message)


def _instruction(instruction: schemas.ExerciseInstruction, deployment: Deployment, rules: Rules) -> str:
    if instruction.action == "cancel" and instruction.strict_id:
        return "account {account} withdraws its instruction {instruction_id} on {symbol}, and no other."
    if instruction.action == "cancel":
        return (
            "account {account} withdraws its instruction {instruction_id} on {symbol} or, if it has none by that id, "
            "all that it has on that series."
        )
    cut_off = cut_off_of(instruction, deployment, rules)
    contracts = "{quantity} of {symbol}" if instruction.quantity else "its whole position in {symbol}"
    meets = f"It meets the cut-off of {_when(cut_off.at)}"
    if instruction.action == "do_not_exercise":
        return f"account {{account}} declines to exercise {contracts} at expiry. {meets}."
    when = f"at expiry, at the final run of {_when(cut_off.expires_at)}" if cut_off.expires_at else "as of then"
    return f"account {{account}} exercises {contracts}. {meets}, and is exercised {when}."


def _action(action: schemas.CorporateAction, deployment: Deployment, rules: Rules) -> str:
    if action.cancelled:
        return "action {action_id} on {underlying} is withdrawn."
    date = calendar_of(deployment, rules).on_or_after(action.ex_date).date
    if action.kind == "early_expiry":
        return f"every series of {{underlying}} expires on {date}."
    what = f"{{underlying}} {_ACTIONS[action.kind]} at the open of {date}."
    if action.kind == "cash_dividend":
        return f"{what} It counts in theoretical prices, and adjusts no series."
    count = sum(each.expiry >= date for each in deployment.series(Router(rules).key(action) or ""))
    return f"{what} Of the series that are listed now, {count} will be adjusted." if count else what


def _correction(correction: schemas.CashCorrection, published: Sequence[schemas.Output]) -> str:
    flows = (each for each in published if isinstance(each, schemas.CashFlow))
    due = next((each.value_date for each in flows if each.correction_id == correction.correction_id), None)
    what = "account {payer} pays account {receiver} {cash} pesos of {kind} on {symbol}"
    return f"{what}, with value date {due}." if due else f"{what}."


def _session(session: schemas.Session) -> str:
    changes = {
        "is closed": session.closed,
        "is open": session.closed is False,
        "opens at {open}": session.open,
        "closes at {close}": session.close,
    }
    days = "from {date} to {until}" if session.until else "on {date}"
    return f"{days} the market {' and '.join(text for text, given in changes.items() if given) or 'is unchanged'}."


def _of_accounts(message: schemas.Input) -> str | None:
    match message:
        case schemas.AccountEntry():
            client = "client {client}" if message.client else "no named client"
            kept = "gross" if message.gross else "net"
            return f"from {{ts}}, in every share, account {{account}} is {kept}, of member {{member}} and {client}."
        case schemas.Allocation(cancelled=True):
            return "allocation {allocation_id} on {symbol} counts as never made."
        case schemas.Allocation():
            part = "{quantity} of the contracts" if message.quantity else "the contracts"
            side = "bought" if message.side == "buy" else "sold"
            return f"{part} {side} in trade {{trade_id}} of {{symbol}} are account {{account}}'s from the trade's time."
        case schemas.Transfer(cancelled=True):
            return "transfer {transfer_id} of {symbol} counts as never made."
        case schemas.Transfer():
            return (
                "{long} long and {short} short of {symbol} move from account {from_account} to account {to_account} "
                "as of {ts}, at the previous settlement price."
            )
        case schemas.HedgeExemption():
            answer = "accepted" if message.accepted else "refused"
            return f"account {{account}}'s hedge of {{contracts}} contracts of {{class_code}} is {answer} from {{ts}}."
    return None


def _of_market(message: schemas.Input) -> str:
    match message:
        case schemas.PriceOverride():
            return "the price of {symbol} for {date} is " + ("upheld." if message.price is None else "now {price}.")
        case schemas.ClosePrice():
            return f"the close of {'{security}' if message.security else '{underlying}'} on {{date}} is {{price}}."
        case schemas.RateCurve():
            return f"the curve prices {message.applies_to or 'futures and options'} from {{date}}."
        case schemas.Volatility():
            subject = "{symbol}" if message.symbol else "{underlying}"
            return f"the volatility of {subject} is {message.volatility:%} a year from {{ts}}."
        case schemas.Series():
            series = "{kind} on {underlying}" + " at {strike}" * bool(message.strike)
            return f"the exchange {'has withdrawn' if message.withdrawn else 'lists'} the {series} for {{expiry}}."
        case schemas.DeliveryOrder():
            cash = "are paid in cash" if message.in_cash else "stand"
            due = ", and fall due on {delivery_date}" if message.delivery_date else ""
            return f"the deliveries of {{underlying}} that arise on {{date}} {cash}{due}."
    return "the message, stamped {ts}."
