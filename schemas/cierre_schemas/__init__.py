"""Cierre's messages, as msgspec structs. Feed handlers and subscribers need nothing else."""

from cierre_schemas.codec import decode_input, decode_output, encode
from cierre_schemas.inputs import Clock, ClosePrice, CorporateAction, DeliveryOrder, ExerciseInstruction, HedgeExemption, Input, ListSeries, Position, PositionLimit, PriceChallenge, PriceOverride, Quote, RateCurve, Session, Trade, TradeCancel, TradingStatus, Volatility
from cierre_schemas.outputs import Adjustment, Alert, BasketPart, CashFlow, Delivery, Dividend, ExerciseNotice, Listing, Output, PriceInputs, Reject, SeriesStatus, SettlementPrice
from cierre_schemas.topics import DEFAULT_PREFIX, INPUT_TOPICS, OUTPUT_TOPICS, TOPIC_OF

__all__ = ['Adjustment', 'Alert', 'BasketPart', 'CashFlow', 'Clock', 'ClosePrice', 'CorporateAction', 'DEFAULT_PREFIX', 'Delivery', 'DeliveryOrder', 'Dividend', 'ExerciseInstruction', 'ExerciseNotice', 'HedgeExemption', 'INPUT_TOPICS', 'Input', 'ListSeries', 'Listing', 'OUTPUT_TOPICS', 'Output', 'Position', 'PositionLimit', 'PriceChallenge', 'PriceInputs', 'PriceOverride', 'Quote', 'RateCurve', 'Reject', 'SeriesStatus', 'Session', 'SettlementPrice', 'TOPIC_OF', 'Trade', 'TradeCancel', 'TradingStatus', 'Volatility', 'decode_input', 'decode_output', 'encode']
