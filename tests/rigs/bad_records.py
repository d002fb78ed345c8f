"""Records that must each be rejected, with the code and a word of the message, and good ones to put around them."""

from cierre.intake.decoding import RECORD_BYTES_MAX
from tests.rigs.feed import close, curve, line, message, quote, trade, volatility

SP = "AXL SP25"
GOOD = trade("06-03 14:56", SP, "16.00", trade_id="1")
LAST = trade("06-03 14:58", SP, "16.20")


def bad(**changes):
    return trade("06-03 14:57", SP, "16.00") | changes


BAD_RECORDS = [
    (b'{"type":"trade","ts":', "invalid_json", "truncated"),
    (b"[1, 2]", "invalid_json", "one JSON object"),
    (line(bad()) + line(bad()), "invalid_json", "trailing"),
    (line(bad()).replace(b'"16.00"', b"NaN"), "invalid_json", "malformed"),
    (line(bad(buyer="?")).replace(b"?", b"\xf1"), "invalid_json", "UTF-8"),
    (bad(type="order"), "unknown_type", "'order'"),
    (bad(symbol="ZZZ SP25"), "unknown_symbol", "ZZZ SP25"),
    (bad(symbol="AXL"), "unknown_symbol", "such as"),
    (bad(symbol="AXL SP30"), "not_listed", "AXL SP30"),
    (close("06-03", "16", "TELMEX L", when="06-03 14:57"), "unknown_underlying", "TELMEX L"),
    (bad(price="16.005"), "off_tick", "0.01"),
    (bad(price="-16.00"), "invalid_price", "above zero"),
    *(
        (bad(price=text), "invalid_number", "price")
        for text in ("NaN", "Infinity", "1e999999", "1e99", "1_6", "", "١٦")
    ),
    (close("06-03", "1_6", when="06-03 14:57"), "invalid_number", "price"),
    (close("06-03", "NaN", when="06-03 14:57"), "invalid_number", "price"),
    (close("06-04", "16", when="06-03 14:57"), "too_early", "2025-06-04"),
    (bad(price=True), "invalid_field", "price"),
    (bad(quantity=0), "invalid_field", "quantity"),
    (bad(quantity=1.5), "invalid_field", "quantity"),
    (bad(ts="2025-06-03T14:57:00"), "invalid_time", "offset"),
    (bad(ts="0001-01-01T00:00:00+14:00"), "invalid_time", "1990"),
    (bad(ts="2098-06-03T14:57:00Z"), "future_time", "future"),
    ({"type": "clock", "ts": "2098-06-03T14:57:00Z"}, "future_time", "future"),
    (bad(ts="9999-12-31T23:59:59-23:00"), "future_time", "2099"),
    (bad(ts="2025-06-03T15:00:00.000001-06:00"), "outside_session", "07:30 to 15:00"),
    (bad(ts="2025-06-01T10:00:00-06:00"), "outside_session", "business day"),
    (bad(trade_id="1"), "trade_id_reused", "other contents"),
    (GOOD | {"buyer": "a"}, "trade_id_reused", "other contents"),
    (bad(padding="x" * 3 * RECORD_BYTES_MAX), "too_large", str(RECORD_BYTES_MAX)),
    (line(bad(x=0)).replace(b'"x": 0', b'"x":' + b"[" * 5000 + b"]" * 5000), "too_deep", "100"),
    (quote("06-03 14:57", SP, "16.00", 0, "16.20", 1), "invalid_field", "bid_quantity"),
    (curve("06-03", [28, "7.85"], when="06-03 14:57"), "invalid_curve", "fractions"),
    (volatility("06-03 14:57", "27"), "invalid_volatility", "fraction"),
    (message("session", "06-03 14:57", date="06-04", close="07:00"), "invalid_session", "before it opens"),
]
