"""What is not known of INTRA, as defaults that a `--map` file can change. docs/intra.md describes each."""

import tomllib
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

import msgspec
from msgspec import Meta, Struct

from cierre.config.hints import hint
from cierre.errors import CierreError
from cierre.feeds.intra.agreements import TRADE_USES, TradeUse
from cierre.rules.calendar import time_zone
from cierre_schemas.fields import ShareStatus

MAP_VERSION = 1
MAP_BYTES_MAX = 1 << 20

Group: TypeAlias = Annotated[int, Meta(ge=0, le=127)]
Code: TypeAlias = Annotated[str, Meta(min_length=1, max_length=1)]
StatusUse: TypeAlias = ShareStatus | Literal["skip"]

_STATUSES: dict[str, StatusUse] = {"N": "open", "O": "suspended", "V": "suspended", "W": "suspended"}


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    version: int = MAP_VERSION
    derivatives_groups: tuple[Group, ...] = (9, 10, 20)
    share_groups: tuple[Group, ...] = (18,)
    catalogue_groups: tuple[Group, ...] = (40,)
    new_session: Literal["either", "restarts", "continues"] = "either"
    heartbeat_sequence: Literal["next", "last"] = "next"
    close_events: tuple[Code, ...] = ("J", "V", "K")
    settlement_events: tuple[Code, ...] = ("V",)
    volatility: Literal["skip", "fraction", "percent"] = "skip"
    date_zone: str = ""
    previous_prices: bool = True
    skip_security_types: tuple[str, ...] = ()
    wait_ms: Annotated[int, Meta(ge=0, le=60_000)] = 200
    replay_seconds: Annotated[int, Meta(ge=1, le=3600)] = 15
    classes: dict[str, str] = {}
    trades: dict[Code, TradeUse] = {}
    statuses: dict[Code, StatusUse] = {}

    def __post_init__(self) -> None:
        if set(self.derivatives_groups) & set(self.share_groups):
            raise ValueError("a group cannot be in both `derivatives_groups` and `share_groups`")
        try:
            time_zone(self.date_zone or "UTC")
        except (KeyError, ValueError, OSError):
            raise ValueError("`date_zone` is not a time zone. Try America/Mexico_City or UTC") from None

    @property
    def groups(self) -> frozenset[int]:
        return frozenset(self.derivatives_groups + self.share_groups + self.catalogue_groups)

    def trade_use(self, agreed: str) -> TradeUse | None:
        return self.trades.get(agreed) or TRADE_USES.get(agreed)

    def status_use(self, code: str) -> StatusUse:
        return self.statuses.get(code) or _STATUSES.get(code, "skip")


def load_settings(path: Path | None) -> Settings:
    if path is None:
        return Settings()
    try:
        with path.open("rb") as file:
            if len(content := file.read(MAP_BYTES_MAX + 1)) > MAP_BYTES_MAX:
                raise CierreError(f"{path} is too large to be a map. Check the path given to --map.")
        fields = tomllib.loads(content.decode("utf-8-sig"))
        if fields.get("version", MAP_VERSION) != MAP_VERSION:
            raise CierreError(
                f"{path} is of version {fields['version']!r}, and this release reads version {MAP_VERSION}. "
                "Upgrade Cierre, or correct `version`."
            )
        return msgspec.convert(fields, Settings)
    except OSError as error:
        raise CierreError(f"Cannot read {path}: {error.strerror}. Check the path given to --map.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise CierreError(f"{path} is not TOML in UTF-8: {error}. Correct it.") from None
    except msgspec.ValidationError as error:
        advice = hint(str(error), Settings) or f". The settings are {', '.join(Settings.__struct_encode_fields__)}"
        end = "" if advice.endswith("?") else "."
        raise CierreError(f"{path}: {str(error).replace('$.', '')}{advice}{end}") from None
