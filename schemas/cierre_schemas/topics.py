"""Which topic carries which message. A topic's full name is `<prefix>.<name>`."""

from cierre_schemas import inputs, outputs

DEFAULT_PREFIX = "mexder"

#: Between topics, records with equal `ts` are taken in this order.
INPUT_TOPICS: dict[str, tuple[type[inputs.InputMessage], ...]] = {
    "market": (inputs.RateCurve, inputs.Session, inputs.Clock, inputs.AccountEntry),
    "corporate-actions": (inputs.CorporateAction,),
    "operations": (
        inputs.ListSeries,
        inputs.Series,
        inputs.OfficialPrice,
        inputs.Volatility,
        inputs.TradingStatus,
        inputs.PriceChallenge,
        inputs.PriceOverride,
        inputs.DeliveryOrder,
    ),
    "trades": (inputs.Trade, inputs.TradeCancel),
    "quotes": (inputs.Quote,),
    "close-prices": (inputs.ClosePrice,),
    "clearing": (
        inputs.Position,
        inputs.ExerciseInstruction,
        inputs.PositionLimit,
        inputs.HedgeExemption,
        inputs.Allocation,
        inputs.Transfer,
        inputs.CashCorrection,
    ),
}

OUTPUT_TOPICS: dict[str, tuple[type[outputs.OutputMessage], ...]] = {
    "settlement-prices": (outputs.SettlementPrice,),
    "listings": (outputs.Listing, outputs.Adjustment, outputs.SeriesStatus),
    "exercise-notices": (outputs.ExerciseNotice,),
    "obligations": (outputs.Delivery, outputs.CashFlow),
    "alerts": (outputs.Alert,),
    "rejects": (outputs.Reject,),
    "positions": (outputs.PositionReport,),
    "announcements": (outputs.ExerciseProposal, outputs.AdjustmentNotice),
}

TOPIC_OF: dict[type, str] = {
    message: topic for topic, messages in (*INPUT_TOPICS.items(), *OUTPUT_TOPICS.items()) for message in messages
}
