"""What the exchange's own prices do: start a series that Cierre has not priced, and check one that it has."""

from decimal import Decimal

from cierre.codes import AlertCode
from cierre.engine.pricing import price_inputs
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying, first_price, opening_price
from cierre.rules import model, prices
from cierre.rules.money import plain
from cierre_schemas import Dividend, PriceInputs


def compare(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    theirs = series_day.settlement.official
    published = series_day.settlement.published
    series = series_day.series
    if day.phase < Phase.FINAL or not (theirs and published) or published.price is None or day.defers(series_day):
        return
    terms = day.terms[series.class_code]
    if abs(published.price - theirs.price) > terms.official_price_ticks * terms.tick:
        message = (
            f"The official price of {series.symbol} for {day.date} is {theirs.price}. "
            f"Cierre's is {published.price}, by the method `{published.method}`, and it stands."
        )
        underlying.alert(day, AlertCode.OFFICIAL_PRICE_DIFFERS, message, series)
    else:
        underlying.put_right(AlertCode.OFFICIAL_PRICE_DIFFERS, series)


def alert_if_unusual(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    """Checks an official price that a future is to be marked from, once the open has made the close known."""
    series = series_day.series
    if series.kind != "future" or series.basket or day.phase == Phase.PENDING:
        return
    if (close := underlying.state.share.close_before(day.date)) is None:
        return
    if day.phase == Phase.OPEN:
        previous = underlying.previous
        before = previous.series_days.get(series.symbol) if previous else None
        is_official = (
            previous.defers(before) and before.settlement.official if previous and before else series.first_price
        )
        price = opening_price(underlying, series_day) if is_official else None
    else:
        price = series_day.pricing.previous_price if series_day.pricing.official else None
    if price is not None and prices.is_unusual(
        price, close.price, allowed := day.terms[series.class_code].unusual_move
    ):
        message = (
            f"The official price that {series.symbol} is marked from, {plain(price, 2)}, is more than {allowed:%} from "
            f"the share's close, {plain(close.price, 2)}. It is used: correct it before the close if it is wrong."
        )
        underlying.alert(day, AlertCode.UNUSUAL_MOVE, message, series)


def begin_from(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    """Starts a series from its official price, at the close, if the day before has handed it no price."""
    if series_day.pricing.previous_price is None and (price := first_price(underlying, day, series_day)) is not None:
        series_day.pricing.previous_price = price
        series_day.pricing.official = series_day.series.first_price


def option_then(underlying: Underlying, day: Day, series_day: SeriesDay) -> model.Option | None:
    """The option as it stood on the date of the official premium that it starts from, if enough is known."""
    series = series_day.before_open or series_day.series
    share = underlying.state.share
    premium = series_day.pricing.official
    if premium is None or series.basket or series.expiry <= premium.date:
        return None
    close = next((each.price for each in share.closes if each.date == premium.date), None)
    curve = underlying.market.curve(premium.date, "options")
    if close is None or curve is None:
        return None
    terms = day.terms[series.class_code]
    days = (series.expiry - premium.date).days

    def amount_then(amount: Decimal, action_id: str) -> Decimal:
        """Today's adjustment may have rescaled it."""
        known = share.actions.get(action_id)
        return known.action.amount or amount if known and series_day.before_open else amount

    dividends = [
        Dividend(ex_date, amount_then(amount, action_id), (ex_date - premium.date).days)
        for ex_date, _, amount, action_id in price_inputs.forecast_dividends(underlying, day)
        if premium.date < ex_date <= series.expiry
    ]
    inputs = PriceInputs(
        terms.tick, close=close, days=days, rate=prices.interpolate(curve.points, days), dividends=dividends
    )
    inputs.right = "call" if series.kind == "call" else "put"
    inputs.strike = series.strike
    inputs.style = series.style
    inputs.steps = terms.tree_steps
    inputs.dividend_model = terms.dividend_model
    option = model.Option.from_inputs(inputs)
    return None if option.dividends_exceed_share() else option
