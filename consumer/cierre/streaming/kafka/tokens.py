"""Signing in by OAUTHBEARER, and the tokens for it. No error here quotes a token, a secret or an issuer's reply."""

import asyncio
import base64
import json
import math
import re
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.parse import quote_plus, urlencode
from urllib.request import Request, urlopen

from aiokafka.abc import AbstractTokenProvider

from cierre.streaming.kafka.connection import CONNECT_SECONDS, KafkaSettings, certificate_problem

#: The issuer is asked no more often than this, whatever fails.
PAUSE_SECONDS = 2
#: A token is renewed once this much of its life has passed.
RENEWAL_SHARE = 0.8
#: How long a token is kept if its issuer does not say.
LIFE_SECONDS_DEFAULT = 300
TEXT_BYTES_MAX = 1 << 18
#: RFC 6750, 2.1.
_TOKEN = re.compile(r"[A-Za-z0-9._~+/-]+=*")
#: The errors of RFC 6749, 5.2 and of RFC 7628, 3.2.2: all that is shown of a refusal.
_CAUSE = re.compile(
    rb"invalid_(?:request|client|grant|scope|token)|unauthorized_client|unsupported_grant_type|insufficient_scope"
)


class NoToken(Exception):
    """There is no token that the broker takes. Later there may be."""

    def __init__(self, cause: str, flags: str) -> None:
        super().__init__(cause)
        self.flags = flags


def _cause_in(refusal: bytes) -> str:
    return f" ({found[0].decode()})" if (found := _CAUSE.search(refusal)) else ""


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    #: The flags that say where the tokens come from.
    flags: str

    def __init__(self, extensions: str | None) -> None:
        self._extensions = extensions.split(",") if extensions else []

    def discard(self) -> None:
        """Stops using a token that a broker has refused."""

    async def step(self, reply: bytes | None) -> tuple[bytes, bool] | None:
        """The client's side of RFC 7628, for aiokafka: it sends the token, and only an empty reply accepts it."""
        if reply is None:
            return "\x01".join(["n,,", f"auth=Bearer {await self.token()}", *self._extensions, "\x01"]).encode(), True
        if reply:
            self.discard()
            raise NoToken(f"the broker refused the token{_cause_in(reply)}", self.flags)
        return None


class TokenFile(Tokens):
    """A file that something else keeps fresh. It is read for each new connection."""

    flags = "--kafka-token-file"

    def __init__(self, path: Path, extensions: str | None) -> None:
        super().__init__(extensions)
        self._path = path

    async def token(self) -> str:
        # The path is not shown: it may be the token itself, given by mistake.
        try:
            with self._path.open(encoding="utf-8-sig", errors="replace") as file:
                text = file.read(TEXT_BYTES_MAX).strip()
        except OSError as error:
            raise NoToken(f"the token file cannot be read ({error.strerror})", self.flags) from None
        if not _TOKEN.fullmatch(text):
            raise NoToken("the token file must hold one token and nothing else", self.flags)
        return text


class TokenIssuer(Tokens):
    """OAuth's client credentials grant: RFC 6749, 4.4. A token serves every connection until it expires."""

    flags = "--kafka-token-url, --kafka-token-scope, --kafka-username and CIERRE_KAFKA_PASSWORD"

    def __init__(self, settings: KafkaSettings) -> None:
        super().__init__(settings.token_extensions)
        self._settings = settings
        #: One thread of its own, so that requests take turns and a slow issuer holds up no other work.
        self._thread = ThreadPoolExecutor(1)
        self._token = ""
        self._problem = ""
        self._asked_at = -math.inf
        self._renew_at = -math.inf
        self._expires_at = -math.inf

    async def token(self) -> str:
        renewal = self._thread.submit(self._renew_if_due)
        if time.monotonic() >= self._expires_at:
            await asyncio.wrap_future(renewal)
            if self._problem:
                raise NoToken(f"the token URL {self._problem}", self.flags)
        return self._token

    def discard(self) -> None:
        self._renew_at = -math.inf
        self._expires_at = -math.inf

    def _renew_if_due(self) -> None:
        now = time.monotonic()
        if now < max(self._renew_at, self._asked_at + PAUSE_SECONDS):
            return
        try:
            self._token, seconds = self._ask()
        except (OSError, HTTPException) as error:
            self._problem = _problem(error)
        except (ValueError, LookupError, TypeError):
            self._problem = "did not answer with an access_token in JSON"
        else:
            self._problem = ""
            self._renew_at = now + RENEWAL_SHARE * seconds
            self._expires_at = now + seconds
        self._asked_at = time.monotonic()

    def _ask(self) -> tuple[str, float]:
        """A new token, and how long it lasts."""
        settings = self._settings
        form = {"grant_type": "client_credentials"} | ({"scope": settings.token_scope} if settings.token_scope else {})
        request = Request(settings.token_url or "", urlencode(form).encode(), {"Accept": "application/json"})
        client = ":".join(quote_plus(part or "") for part in (settings.username, settings.password))
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(client.encode()).decode()}")
        context = ssl.create_default_context()
        if settings.ca_file:
            context.load_verify_locations(settings.ca_file)
        # It gives up before the connection that waits for it does, so that the cause is known.
        with urlopen(request, timeout=CONNECT_SECONDS - 1, context=context) as reply:
            grant = json.loads(reply.read(TEXT_BYTES_MAX))
        if not _TOKEN.fullmatch(grant["access_token"]):
            raise ValueError
        return grant["access_token"], float(grant.get("expires_in") or LIFE_SECONDS_DEFAULT)


def _problem(error: OSError | HTTPException) -> str:
    if isinstance(error, HTTPError):
        body = b""
        with error, suppress(OSError, HTTPException):
            body = error.read(TEXT_BYTES_MAX)
        return f"answered with HTTP {error.code}{_cause_in(body)}"
    reason = error.reason if isinstance(error, URLError) else error
    if isinstance(reason, ssl.SSLCertVerificationError):
        return certificate_problem(reason, "Its authority must be the system's, or in --kafka-ca-file")
    return f"cannot be reached ({getattr(reason, 'strerror', None) or type(reason).__name__})"
