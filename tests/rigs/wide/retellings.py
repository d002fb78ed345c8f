"""Tells a history again, in a way that should leave every account with the same money."""

from dataclasses import replace

from tests.rigs.wide.almanac import DAY, FIRST, FRIDAY, LAST, MINUTE, at
from tests.rigs.wide.generator import trade, trading_time
from tests.rigs.wide.history import END
from tests.rigs.wide.market import text


def _copy(past):
    return replace(past, sent=[*map(replace, past.sent)])


def _while_revisable(past, draw, ts):
    """Some time before the next session closes."""
    day = past.almanac.after(ts.date())
    last = min(past.almanac.close(day), at(day, "15:00"), END) - 2 * MINUTE
    return draw.choice([ts + (last - ts) * draw.random(), last - 150 * MINUTE * draw.random()])


def late(past, draw):
    """Records arrive late, with their stamps unchanged."""
    past = _copy(past)
    for each in past.sent:
        if each.type == "session" and each.ts.second == 58:
            each.arrives = min(each.ts + MINUTE * draw.choice([0.05, 0.05, 0.5, 4, 25, 200, 500]), END - MINUTE)
        elif draw.random() < 0.6 or each.refused or (each.ts.date() == FIRST and each.type == "close_price"):
            continue
        elif each.type in ("trade", "quote", "position", "official_price", "exercise_instruction"):
            each.arrives = _while_revisable(past, draw, each.ts)
        elif each.type == "close_price" and each.ts.hour > 12:
            each.arrives = min(each.ts + 800 * MINUTE * draw.random(), END - MINUTE)
        elif each.fields.get("kind") == "cash_dividend":
            each.arrives = at(past.almanac.after(each.ts.date()), "10:00")
    return past


def cancelled(past, draw):
    """More trades, actions and a closure, all of which are taken back."""
    past = _copy(past)
    for contract in past.contracts * 2:
        day = draw.choice([*past.almanac.days, contract.expiry, contract.expiry])
        if contract.first_day <= day <= min(contract.expiry, LAST) and day != contract.share.suspended:
            trade(past, draw, contract, trading_time(past, draw, day))
            made = past.sent[-1]
            ts = _while_revisable(past, draw, made.ts)
            past.send("trade_cancel", ts, contract, trade_id=made.fields["trade_id"], date=str(day))
    for share in past.shares:
        day = draw.choice(past.almanac.days[1:])
        figures = draw.choice([{"kind": "split", "new": 5, "old": 1}, {"kind": "early_expiry"}])
        fields = {"underlying": share.name, "action_id": "never", "ex_date": str(day), **figures}
        past.send("corporate_action", at(FIRST, "21:00"), **fields)
        past.send("corporate_action", at(day, "07:20"), **fields, cancelled=True)
    if not past.almanac.closed:
        announced, lifted = draw.choice([("05:00", "11:00"), ("19:00", "23:00")])
        past.send("session", at(FRIDAY - DAY, announced), date=str(FRIDAY), closed=True)
        past.send("session", at(FRIDAY - DAY, lifted), date=str(FRIDAY), closed=False)
    return past


def noticed_late(past, draw):
    """An action's notice comes after the open, and is repeated as the reject advises. None if no action will do."""
    lasts = {(share, action.day): action for share in past.shares for action in share.actions}
    choices = [
        (share, action)
        for (share, day), action in lasts.items()
        if past.almanac.days[1] < day < LAST and day < share.early_expiry
    ]
    if not choices:
        return None
    share, action = draw.choice(choices)
    again = min(past.almanac.after(action.day, draw.choice([1, 1, 2])), LAST)
    past = replace(_copy(past), late_notice=(share, action, again))
    (notice,) = [each for each in past.sent if each.fields.get("action_id") == action.figures["action_id"]]
    notice.ts = at(action.day, "09:30")
    notice.arrives = notice.ts
    notice.refused = "too_late"
    figures = action.figures
    if ("amount" in figures or figures["kind"] == "rights_issue") and draw.random() < 0.5:
        figures = {"action_id": "again", "kind": "factor", "factor": text(action.ratio, 8)}
    past.send("corporate_action", at(action.day, "11:00"), underlying=share.name, ex_date=str(again), **figures)
    quiet = draw.random() < 0.7
    for each in [each for each in past.sent if action.day <= each.ts.date() < again and each is not notice]:
        is_trade = each.type == "trade" and each.contract.share is share and each.contract.first_day <= action.day
        if quiet and is_trade:
            past.sent.remove(each)
    return past
