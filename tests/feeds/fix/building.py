"""FIX messages, written with the specification's names for fields and for their codes."""

TAGS = {
    "Account": 1,
    "PositionEffect": 77,
    "ExecID": 17,
    "ExecRefID": 19,
    "ExecTransType": 20,
    "SecurityIDSource": 22,
    "LastPx": 31,
    "LastQty": 32,
    "MsgSeqNum": 34,
    "MsgType": 35,
    "NewSeqNo": 36,
    "OrderID": 37,
    "OrdStatus": 39,
    "PossDupFlag": 43,
    "SecurityID": 48,
    "SenderCompID": 49,
    "SenderSubID": 50,
    "SendingTime": 52,
    "Side": 54,
    "Symbol": 55,
    "TargetCompID": 56,
    "TargetSubID": 57,
    "TransactTime": 60,
    "TradeDate": 75,
    "NoAllocs": 78,
    "AllocAccount": 79,
    "AllocQty": 80,
    "PossResend": 97,
    "OrigSendingTime": 122,
    "GapFillFlag": 123,
    "ResetSeqNumFlag": 141,
    "ExecType": 150,
    "MaturityMonthYear": 200,
    "PutOrCall": 201,
    "StrikePrice": 202,
    "NoMDEntries": 268,
    "MDEntryType": 269,
    "MDEntryPx": 270,
    "MDEntrySize": 271,
    "MDEntryDate": 272,
    "MDEntryTime": 273,
    "QuoteCondition": 276,
    "TradeCondition": 277,
    "MDEntryID": 278,
    "MDUpdateAction": 279,
    "MDEntryPositionNo": 290,
    "SecurityTradingStatus": 326,
    "MultiLegReportingType": 442,
    "PartyID": 448,
    "PartyRole": 452,
    "NoPartyIDs": 453,
    "CFICode": 461,
    "TradeReportTransType": 487,
    "NoSides": 552,
    "Password": 554,
    "NoLegs": 555,
    "TradeReportID": 571,
    "TradeReportRefID": 572,
    "MatchType": 574,
    "ReversalIndicator": 700,
    "TrdType": 828,
    "SecondaryTrdType": 855,
    "TradeReportType": 856,
    "TrdMatchID": 880,
    "TrdRptStatus": 939,
    "TradeID": 1003,
    "AsOfIndicator": 1015,
    "OrigTradeID": 1126,
}
CODES = {
    "MsgType": {
        "heartbeat": "0",
        "sequence_reset": "4",
        "execution_report": "8",
        "logon": "A",
        "snapshot": "W",
        "increment": "X",
        "trade_capture_report": "AE",
    },
    "Side": {"buy": 1, "sell": 2, "cross": 8},
    "ExecType": {
        "new": 0,
        "fill": 2,
        "trade": "F",
        "trade_correct": "G",
        "trade_cancel": "H",
        "order_status": "I",
        "clearing_hold": "J",
        "released_to_clearing": "K",
        "undefined": "z",
    },
    "ExecTransType": {"cancel": 1, "correct": 2, "status": 3},
    "OrdStatus": {"filled": 2},
    "TradeReportTransType": {"cancel": 1, "replace": 2},
    "MDUpdateAction": {"new": 0, "change": 1, "delete": 2},
    "MDEntryType": {"bid": 0, "offer": 1, "trade": 2},
    "QuoteCondition": {"open": "A", "closed": "B", "non_firm": "I", "undefined": "ZZ"},
    "TradeCondition": {
        "cancel": 0,
        "cancel_last": "n",
        "cancel_open": "p",
        "cancel_only": "s",
        "official_close": "AJ",
        "last_and_ex_pit": "U W",
        "undefined": "ZZ",
    },
    "TrdType": {"regular": 0, "block": 1, "at_settlement": 15, "option_exercise": 45, "package": 65, "undefined": 1000},
    "SecondaryTrdType": {"block": 1},
    "TradeReportType": {"alleged": 1, "accept": 2, "decline": 3, "undefined": 99},
    "TrdRptStatus": {
        "accepted": 0,
        "rejected": 1,
        "terminated": 7,
        "pending_verification": 8,
        "disputed": 11,
        "undefined": 100,
    },
    "MatchType": {"one_party_report": 1, "two_party_report": 2, "auto_match": 4},
    "PutOrCall": {"put": 0, "call": 1},
    "PartyRole": {"customer_account": 24},
    "MultiLegReportingType": {"leg": 2, "multileg_security": 3},
    "SecurityIDSource": {"exchange_symbol": 8},
}


def _written(fields):
    """A list is a repeating group, and None leaves the field out."""
    text = ""
    for name, value in fields.items():
        if isinstance(value, list):
            text += f"{TAGS[name]}={len(value)}|" + "".join(map(_written, value))
        elif value is not None:
            text += f"{TAGS[name]}={CODES[name][value] if name in CODES else value}|"
    return text


def fix(number, body, second=None, **header):
    """A line of a log. It is sent `second` seconds after 20:55 UTC, or as many as its number."""
    second = number if second is None else second
    sent = f"20250618-20:{55 + second // 60}:{second % 60:02}"
    header = {"SenderCompID": "X", "MsgSeqNum": number, "SendingTime": sent} | header
    return f"8=FIX.4.4|{_written(header | body)}10=000|\n"


def message(kind, **fields):
    return {"MsgType": kind, **fields}


def execution(kind, **fields):
    return message("execution_report", ExecType=kind, **fields)


def trade_report(*sides, **fields):
    return message("trade_capture_report", **fields, NoSides=list(sides) or None)


def side(role, account=None, **fields):
    return {"Side": role, "Account": account, **fields}


def increment(*entries, **fields):
    return message("increment", **fields, NoMDEntries=list(entries))


def snapshot(*entries, **fields):
    return message("snapshot", **fields, NoMDEntries=list(entries))


def entry(kind, price=None, size=None, **fields):
    return {"MDEntryType": kind, "MDEntryPx": price, "MDEntrySize": size, **fields}


def new(*terms, **fields):
    """An increment's entry, as are `change` and `delete`."""
    return {"MDUpdateAction": "new"} | entry(*terms, **fields)


def change(kind=None, *terms, **fields):
    return {"MDUpdateAction": "change"} | entry(kind, *terms, **fields)


def delete(kind=None, **fields):
    return {"MDUpdateAction": "delete"} | entry(kind, **fields)
