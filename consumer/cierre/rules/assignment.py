"""Random assignment (options terms VI.1): every short contract is equally likely."""

import hmac
from collections.abc import Mapping

_NEGLIGIBLE = 1e-20


def assign(shorts: Mapping[str, int], exercised: int, secret: bytes, draw: str) -> dict[str, int]:
    """How many of the exercised contracts each account is assigned. `draw` names the series and date.

    Accounts are taken in order of name, and each gets a hypergeometric share of what is left. That is the
    same as drawing contracts from an urn one by one, but a billion contracts take no longer than a moment.
    """
    urn = sum(shorts.values())
    left = min(exercised, urn)
    assigned = {}
    for account in sorted(shorts):
        if left == 0:
            break
        digest = hmac.digest(secret, f"{draw}|{account}".encode(), "sha256")
        uniform = (int.from_bytes(digest[:8]) >> 11) / 2**53
        if taken := _hypergeometric(urn, shorts[account], left, uniform):
            assigned[account] = taken
        urn -= shorts[account]
        left -= taken
    return assigned


def _hypergeometric(urn: int, own: int, draws: int, uniform: float) -> int:
    """Inverts the distribution outwards from its mode. Basic arithmetic only: every machine agrees."""
    others = urn - own
    mode = (draws + 1) * (own + 1) // (urn + 2)
    weights = [(mode, 1.0)]
    taken = mode
    weight = 1.0
    while taken < min(own, draws) and weight > _NEGLIGIBLE:
        weight *= (own - taken) * (draws - taken) / ((taken + 1) * (others - draws + taken + 1))
        taken += 1
        weights.append((taken, weight))
    taken = mode
    weight = 1.0
    while taken > max(0, draws - others) and weight > _NEGLIGIBLE:
        weight *= taken * (others - draws + taken) / ((own - taken + 1) * (draws - taken + 1))
        taken -= 1
        weights.append((taken, weight))
    total = 0.0
    for _, weight in weights:  # Not sum(): its rounding changed in Python 3.12.
        total += weight
    target = uniform * total
    for taken, weight in weights:
        target -= weight
        if target < 0:
            return taken
    return mode
