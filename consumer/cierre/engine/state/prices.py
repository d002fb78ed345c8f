"""What `engine.pricing` and `engine.settlement` remember of one series on one day."""

from decimal import Decimal

from msgspec import Struct

from cierre.engine.state.series import OfficialPrice
from cierre_schemas import PriceInputs
from cierre_schemas.fields import Method, PriceStatus


class Publication(Struct, frozen=True, array_like=True):
    """All that a published price says of itself, but for its value and its working."""

    method: Method
    status: PriceStatus
    revision: int


class SeriesPricing(Struct, gc=False):
    #: From the close on: the closing window's volume at each price, and its number of trades.
    window: dict[int, int] = {}
    window_trades: int = 0
    volatility: Decimal | None = None
    previous_volatility: Decimal | None = None
    previous_price: Decimal | None = None
    #: Set if the previous price is the exchange's.
    official: OfficialPrice | None = None
    #: How the day before was published, unless the exchange's price stood in. It is shown until this day's comes.
    previous_publication: Publication | None = None


class PublishedPrice(Struct, frozen=True, gc=False):
    price: Decimal | None
    method: Method
    status: PriceStatus
    revision: int
    inputs: PriceInputs


class SeriesSettlement(Struct, gc=False):
    published: PublishedPrice | None = None
    #: Every price that was published, at any of which a trade at the settlement price may be.
    prices_published: list[Decimal] = []
    official: OfficialPrice | None = None
