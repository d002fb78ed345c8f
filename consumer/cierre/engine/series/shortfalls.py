"""For a class whose listing is left to the exchange: says where the terms call for a series that it lacks."""

from cierre.codes import AlertCode
from cierre.engine.series import listing
from cierre.engine.state.series import SERIES_MAX, Series
from cierre.engine.state.underlying import Underlying
from cierre.rules import strikes, symbols
from cierre.text import named

NAMED_MAX = 6


def _lacking_strikes(underlying: Underlying, code: str, chain: list[Series]) -> str:
    if (close := underlying.state.share.last_close) is None:
        return ""
    listed = {each.strike for each in chain if each.strike and each.style == "american" and not each.adjusted}
    wanted = strikes.strikes_to_add(underlying.today.terms[code], close.price, sorted(listed), SERIES_MAX) or []
    return f"the strikes {named([*map(str, wanted)], NAMED_MAX)} at a close of {close.price}" if wanted else ""


def alert_if_lacking(underlying: Underlying) -> None:
    """Runs at the open, by when the exchange's evening board has come."""
    today = underlying.today
    for code, terms in today.terms.items():
        if terms.lists_series or underlying.state.listings.delisted_at is not None:
            continue
        listed = [each.series for each in today.series_days.values() if each.series.class_code == code]
        for friday in listing.cycle(underlying):
            chain = [each for each in listed if each.nominal == friday]
            expiry = underlying.calendar.expiry_of(friday)
            if underlying.market.rules.classes[code].kind == "future":
                lacking = "" if chain else symbols.future_symbol(code, friday)
            else:
                lacking = _lacking_strikes(underlying, code, chain)
            if lacking:
                message = f"For {expiry} the terms call for {lacking}, which no `series` message has stated."
                underlying.alert(today, AlertCode.SERIES_MISSING, message, class_code=code, expiry=expiry)
