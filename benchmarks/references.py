"""Two other trees, against which Cierre's is checked and timed."""

import math
from typing import Any

import numpy as np
import QuantLib as ql

from cierre.rules.model import Option


def plain_tree(option: Option, volatility: float) -> float:
    """The textbook Cox-Ross-Rubinstein tree, every node of it, with dividends escrowed."""
    dt = option.years / option.steps
    sign = 1 if option.call else -1
    up = math.exp(volatility * math.sqrt(dt))
    up_odds = (math.exp(option.rate * dt) - 1 / up) / (up - 1 / up)

    def escrow(now: float) -> float:
        return sum(
            amount * math.exp(-option.rate * (years - now)) for years, amount in option.dividends if years > now + 1e-12
        )

    def payoffs(step: int) -> Any:
        shares = (option.spot - escrow(0)) * up ** np.arange(-step, step + 1, 2.0) + escrow(step * dt)
        return np.maximum(sign * (shares - option.strike), 0)

    values = payoffs(option.steps)
    for step in reversed(range(option.steps)):
        values = math.exp(-option.rate * dt) * (up_odds * values[1:] + (1 - up_odds) * values[:-1])
        if option.american:
            values = np.maximum(values, payoffs(step))
    return float(values[0])


def quantlib_option(option: Option, volatility: float) -> Any:
    """Ready to be valued with NPV(). It has no dividends."""
    today = ql.Date(5, 1, 2026)
    basis = ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    expiry = today + round(option.years * 365)
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(option.spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, option.rate, basis)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, basis)),
    )
    contract = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call if option.call else ql.Option.Put, option.strike),
        ql.AmericanExercise(today, expiry) if option.american else ql.EuropeanExercise(expiry),
    )
    contract.setPricingEngine(ql.BinomialVanillaEngine(process, "crr", option.steps))
    return contract
