"""One day at the stand-in exchange, and its final prices worked out by hand."""

from tests.feeds.intra.exchange import Exchange, average, cancel, event, offer, series, share, status

SEPTEMBER, DECEMBER, WALMEX, CALL, ADJUSTED, INDEX, ROLLOVER, AMX = 101, 102, 103, 201, 202, 301, 401, 101

FINAL = {
    # (10 x 16.30 + 30 x 16.40 + 10 x 16.50) / 50: matched orders, a cross and a leg.
    "AXL SP25": ("16.40", "trades"),
    # (17.41 x 10 + 17.49 x 30) / 40
    "AXL DC25": ("17.47", "quotes"),
    # (3 x 61.00 + 1 x 62.00) / 4
    "WAL SP25": ("61.25", "trades"),
}


def opened(date="2025-06-03"):
    exchange = Exchange(date)
    exchange.send(40, "06:00", share(AMX, "AMX", "B", "16.00"), share(7, "CEMEX", "CPO", "12.00"))
    exchange.send(
        *(40, "06:00:01"),
        series(SEPTEMBER, "AXL", "2025-09-19", previous="16.31"),
        series(DECEMBER, "AXL", "2025-12-19", previous="16.70"),
        series(CALL, "AX", "2025-09-19", "C", "16", previous="1.05"),
        series(ADJUSTED, "AX", "2025-09-19", "P", "14.70", previous="0.31", size=102),
        series(INDEX, "IPC", "2025-09-19", previous="58000", size=10),
    )
    return exchange


def morning(exchange):
    exchange.send(18, "07:30", event("D"), status(AMX, "N"))
    exchange.trade((9, 20), "08:00", WALMEX, 1, 2, "60.00")
    exchange.send(40, "08:05", series(WALMEX, "WAL", "2025-09-19", previous="60.10"))
    exchange.trade((9, 20), "09:00", INDEX, 1, 1, "58100")
    exchange.trade((10, 20), "10:00", ADJUSTED, 1, 4, "0.33")
    for group in (9, 20):
        exchange.send(group, "11:00", offer(DECEMBER, "C", 5, "17.00"), b"Zsome other type")
        exchange.send(group, "11:01", offer(DECEMBER, "V", 10, "17.49"))
    exchange.send(18, "14:45", average(AMX, "16.11"))
    exchange.trade((9, 20), "14:55:10", SEPTEMBER, 1, 10, "16.30")
    exchange.trade((9, 20), "14:55:20", SEPTEMBER, 2, 99, "19.00")


def afternoon(exchange):
    exchange.trade((9, 20), "14:56", SEPTEMBER, 3, 30, "16.40", how="C")
    exchange.trade((9, 20), "14:56:10", SEPTEMBER, 4, 500, "15.00", how="E")
    exchange.trade((9, 20), "14:57", ROLLOVER, 1, 10, "0.40", how="g", leg="P")
    exchange.trade((9, 20), "14:57", SEPTEMBER, 5, 10, "16.50", how="Y", leg="L", parent=1)
    exchange.trade((9, 20), "14:58", WALMEX, 2, 3, "61.00")
    for group in (9, 20):
        exchange.send(group, "14:58:30", cancel(SEPTEMBER, 2))
        exchange.send(group, "14:59:30", offer(DECEMBER, "C", 30, "17.41"))
    exchange.trade((9, 20), "15:00", WALMEX, 3, 1, "62.00")


def evening(exchange):
    for group in (9, 20):
        exchange.send(group, "15:00:01", event("F"), offer(DECEMBER, "C", 0, "0"), offer(DECEMBER, "V", 0, "0"))
    exchange.send(18, "15:00:02", average(AMX, "16.25"), event("F"))
    exchange.send(18, "15:01", event("J"))
    exchange.trade((9, 20), "15:10", SEPTEMBER, 6, 7, "16.90", how="D")
    exchange.trade((9, 20), "15:25", SEPTEMBER, 7, 2, "16.40", how="H")
    exchange.trade((9, 20), "15:25", WALMEX, 4, 2, "61.25", how="H")
    for group in (9, 20):
        exchange.send(group, "15:40", average(SEPTEMBER, "16.40"), average(DECEMBER, "17.47"), event("V"))
    exchange.heartbeats("16:00")


def whole_day():
    exchange = opened()
    for part in (morning, afternoon, evening):
        part(exchange)
    return exchange


def final_prices(outputs):
    finals = (each for each in outputs if each["type"] == "settlement_price" and each["status"] == "final")
    return {each["symbol"]: (each.get("price"), each["method"]) for each in finals if each["date"] == "2025-06-03"}
