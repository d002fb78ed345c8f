"""Every code that a reject or an alert can carry, with its level and its meaning.

Subscribers act on these codes, so one is never renamed or given another meaning. `docs/messages.md` lists them.
"""

from enum import IntEnum, StrEnum
from typing import Self


class Urgency(IntEnum):
    """How much something needs a person. The manual and `cierre status` call it the level."""

    #: For the record: it has been put right, or it changes no money.
    NOTE = 0
    #: A person should look. Something was passed over, or may be wrong.
    CHECK = 1
    #: A price or a delivery waits until a person acts.
    ACT = 2


NOTE, CHECK, ACT = Urgency


class Code(StrEnum):
    level: Urgency
    meaning: str

    def __new__(cls, value: str, level: Urgency, meaning: str) -> Self:
        code = str.__new__(cls, value)
        code._value_ = value
        code.level = level
        code.meaning = meaning
        return code


class RejectCode(Code):
    # The record cannot be read.
    INVALID_JSON = "invalid_json", CHECK, "The record is not one JSON object in UTF-8."
    TOO_LARGE = "too_large", CHECK, "The record has more bytes than the limit."
    TOO_DEEP = "too_deep", CHECK, "The record's JSON nests deeper than the limit."
    UNKNOWN_TYPE = "unknown_type", CHECK, "The `type` is missing, or is not that of an input."
    INVALID_FIELD = "invalid_field", CHECK, "A field is missing, of the wrong type or out of range."
    INVALID_NUMBER = "invalid_number", CHECK, "A number is not finite, is too large or has too many decimals."
    INVALID_TIME = "invalid_time", CHECK, "The `ts` is not a time, has no offset or is before 1990."
    FUTURE_TIME = "future_time", CHECK, "The `ts` was over 10 s in the future when the record arrived."
    WRONG_TOPIC = "wrong_topic", CHECK, "A message of the `market` topic came on another topic, or the reverse."
    FEED_RECORD = "feed_record", CHECK, "A feed could not read a record of its source."
    FEED_GAP = "feed_gap", CHECK, "A feed has lost records of its source."
    SKIPPED = "skipped", CHECK, "The record met a defect in Cierre, and a person ran `cierre skip`."
    REJECTED_BEFORE = "rejected_before", CHECK, "A restore's files hold the record, it was rejected, and it came again."

    # It names something that is not there.
    UNKNOWN_SYMBOL = "unknown_symbol", CHECK, "The symbol is malformed, or is of no configured class."
    UNKNOWN_UNDERLYING = "unknown_underlying", CHECK, "No class has that share, or no basket holds that `security`."
    UNKNOWN_CLASS = "unknown_class", CHECK, "The class is not configured, or the share has no class of that kind."
    NOT_LISTED = "not_listed", CHECK, "No such series is listed on that day."
    UNKNOWN_TRADE = "unknown_trade", CHECK, "There is no such trade to cancel or to allocate."
    UNKNOWN_MOVE = "unknown_move", CHECK, "There is no such allocation or transfer to cancel."
    UNKNOWN_INSTRUCTION = "unknown_instruction", CHECK, "There is no exercise instruction to cancel."
    UNKNOWN_ACTION = "unknown_action", CHECK, "There is no such corporate action to cancel."

    # It came at the wrong time.
    OUTSIDE_SESSION = "outside_session", CHECK, "A trade is outside its hours, or a trade or quote is on a closed day."
    NOT_BUSINESS_DAY = "not_business_day", CHECK, "The `date` is not a business day."
    SUSPENDED = "suspended", CHECK, "The series was suspended at the time of the trade."
    TOO_EARLY = "too_early", CHECK, "The record's day has not begun, or it gives a price that cannot be known yet."
    TOO_LATE = "too_late", CHECK, "The record came after its deadline."
    SUPERSEDED = "superseded", NOTE, "A newer record about the same thing has been applied."

    # It contradicts the terms, or what is known.
    INVALID_PRICE = "invalid_price", CHECK, "A price is too low, or two official prices differ and have one `ts`."
    OFF_TICK = "off_tick", CHECK, "A price lies between two ticks."
    NOT_SETTLEMENT_PRICE = "not_settlement_price", CHECK, "A trade `at_settlement` is at another price."
    TRADE_ID_REUSED = "trade_id_reused", CHECK, "A trade of that series and day had the same id and other contents."
    INSTRUCTION_ID_REUSED = "instruction_id_reused", CHECK, "The id had other contents, or has been used up."
    ID_REUSED = "id_reused", CHECK, "An allocation, transfer or correction has the id of another, or a cancelled one."
    INVALID_INSTRUCTION = "invalid_instruction", CHECK, "An exercise instruction names a future."
    NOT_AMERICAN = "not_american", CHECK, "A European option was to be exercised before its expiry day."
    EXCEEDS_POSITION = "exceeds_position", CHECK, "Instructions, a transfer or an allocation take more than there is."
    ALREADY_EXERCISED = "already_exercised", CHECK, "It would move contracts that have been exercised or assigned."
    IMPOSSIBLE_ACTION = "impossible_action", CHECK, "A corporate action's figures give no usable adjustment."
    INVALID_CURVE = "invalid_curve", CHECK, "A curve has an impossible rate, two rates for one term, or a far date."
    INVALID_SESSION = "invalid_session", CHECK, "A `session` has impossible dates or hours."
    INVALID_SERIES = "invalid_series", CHECK, "A series' terms are impossible, or conflict with a listed series."
    INVALID_VOLATILITY = "invalid_volatility", CHECK, "A volatility is out of range, or is given for a future."
    INVALID_ORDER = "invalid_order", CHECK, "A delivery order asks for nothing, or has an impossible date."
    SERIES_HELD = "series_held", CHECK, "A series that accounts hold cannot be withdrawn."
    NO_PRICE = "no_price", NOTE, "An override gives no `price`, and the series has none to uphold."
    LIMIT_EXCEEDED = "limit_exceeded", CHECK, "The record would pass one of Cierre's own limits on size."


class AlertCode(Code):
    # Something waits for a person.
    INPUT_MISSING = "input_missing", ACT, "Ten minutes after the close, a close, curve or volatility is still missing."
    NO_PRICE = "no_price", ACT, "At the final run or later, a series has no price, for want of an input."
    DELIVERY_WAITING = "delivery_waiting", ACT, "An exercise, or the cash of a delivery, waits for a close."
    PRICE_CHALLENGED = "price_challenged", ACT, "A price is challenged, and waits for an override."

    # Prices and their inputs.
    UNUSUAL_MOVE = "unusual_move", CHECK, "A close, override or official price may be mistyped. It is used."
    OFFICIAL_PRICE_DIFFERS = "official_price_differs", CHECK, "The exchange's price is too far from Cierre's final one."
    NO_PREVIOUS_PRICE = "no_previous_price", CHECK, "Futures are held with no previous price to measure variation from."
    UNKNOWN_FIELD = "unknown_field", CHECK, "A field was ignored, and may be misspelt."
    TRADED_WHILE_SUSPENDED = "traded_while_suspended", CHECK, "Trades were accepted before a suspension's notice came."
    PRICE_AFFECTED = "price_affected", CHECK, "A change of calendar has undone a closing quote or an override."
    SESSION_AFFECTED = "session_affected", CHECK, "A `session` came too late for some of what it changes."
    PAST_REVISING = "past_revising", NOTE, "A curve, dividend or status came too late for the prices of its first days."
    EARLY_CLOSE = "early_close", NOTE, "A day's close was stamped before its session ended. It is used."
    STALE_CURVE = "stale_curve", NOTE, "The day was priced with an earlier day's curve."
    CROSSED_QUOTE = "crossed_quote", NOTE, "A closing quote was crossed, so the next method was used."
    NO_IMPLIED_VOLATILITY = "no_implied_volatility", NOTE, "No volatility gives a premium, so the next source was used."
    ARBITRAGE_MONOTONICITY = "arbitrage_monotonicity", NOTE, "An expiry's premiums are not monotonic across strikes."
    ARBITRAGE_CONVEXITY = "arbitrage_convexity", NOTE, "An expiry's premiums are not convex across strikes."

    # The deployment.
    RESTORED = "restored", NOTE, "The deployment was restored. Of earlier outputs, only those in `stands_up_to` stand."
    JUDGED_AFRESH = "judged_afresh", CHECK, "What is sent again after a restore may not be judged as it first was."
    RESTORE_UNCHECKED = "restore_unchecked", CHECK, "A restore could not check its replay against what was published."

    # Listings.
    UNUSUAL_EXPIRY = "unusual_expiry", CHECK, "A `series` expires on a day other than the third Friday. It is listed."
    SERIES_MISSING = "series_missing", CHECK, "With `lists_series = false`, the terms call for a series not listed."
    STRIKES_NOT_LISTED = "strikes_not_listed", CHECK, "Strikes that were called for or announced were not listed."
    STRIKE_OFF_INTERVAL = "strike_off_interval", NOTE, "An announced strike is off the interval. It is listed."

    # Corporate actions.
    LATE_ACTION = "late_action", CHECK, "An action's notice came after its ex-date had opened, so nothing was adjusted."
    ACTION_NOT_APPLIED = "action_not_applied", CHECK, "An action could not be applied at the open of its ex-date."
    STALE_CLOSE = "stale_close", CHECK, "A factor came from a close that is old, or holds more than the share."
    ADJUSTMENT_AFFECTED = "adjustment_affected", CHECK, "A late record bears on an adjustment, which is not redone."

    # Positions, exercise and delivery.
    OPEN_INTEREST_UNBALANCED = "open_interest_unbalanced", CHECK, "A series' longs and shorts differ at the day's end."
    UNASSIGNED = "unassigned", CHECK, "More contracts were exercised than are held short."
    EXERCISE_AFFECTED = "exercise_affected", CHECK, "A late record changes an exercise. Published notices stand."
    DELIVERY_AFFECTED = "delivery_affected", CHECK, "A delivery was changed, or was to be, after it fell due."
    CASH_AFFECTED = "cash_affected", CHECK, "A day's cash changed after it fell due, or was past revising."
    SYMBOL_REUSED = "symbol_reused", CHECK, "A trade or `position` may be meant for a series that had its symbol."
    BOOKS_UNBALANCED = "books_unbalanced", CHECK, "A day that an earlier release began does not add up."
    LATE_INSTRUCTION = "late_instruction", CHECK, "An instruction came long after its cut-off, stamped before it."
    POSITION_OVERDRAWN = "position_overdrawn", CHECK, "An account has transferred or closed more than it held."
    ALLOCATION_AFFECTED = "allocation_affected", CHECK, "An allocation does not fit its trade, or a stated position."
    ACCOUNT_AFFECTED = "account_affected", CHECK, "An entry of the register came too late for some of its days."
    EXERCISE_REDUCED = "exercise_reduced", NOTE, "An account held fewer contracts than it had asked to exercise."
    INSTRUCTION_REINSTATED = "instruction_reinstated", NOTE, "A rejected instruction counts: its position came late."
    POSITION_LIMIT = "position_limit", CHECK, "A client, or an account with none, is over its position limit."
    POSITION_LIMIT_CLOSE = "position_limit_close", CHECK, "An account must close `contracts`, for want of a hedge."
    POSITION_LIMIT_HEDGED = (
        "position_limit_hedged",
        CHECK,
        "A hedge has come after an order to close, and covers the excess.",
    )
