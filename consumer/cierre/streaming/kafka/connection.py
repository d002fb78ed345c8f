"""How to reach Kafka, and the real reason when that fails."""

import asyncio
import re
import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.tokens import Tokens

MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
CONNECT_SECONDS = 5
#: OpenSSL's codes for the faults that only its strict checks find.
_STRICT_FAULTS = range(78, 95)


def host_and_port(address: str, flag: str) -> tuple[str, int]:
    match = re.fullmatch(r"\[?([\w.:-]*?)\]?:([0-9]{1,5})", address.strip())
    if not match or int(match[2]) > 65_535:
        raise CierreError(f"{flag} takes HOST:PORT, such as 127.0.0.1:9092.")
    return match[1] or "127.0.0.1", int(match[2])


def http_address(given: str | None) -> tuple[str, int] | None:
    return host_and_port(given if ":" in given else f":{given}", "--http") if given else None


def certificate_problem(error: ssl.SSLCertVerificationError, advice: str) -> str:
    """What is wrong with a server's certificate. The `advice` says how to name an authority."""
    if error.verify_code in _STRICT_FAULTS:
        advice = (
            "Python 3.13 and later check certificates strictly. Issue it and its authority again, with key "
            "identifiers, and give the authority basicConstraints=critical,CA:TRUE and keyUsage=critical,keyCertSign"
        )
    return f"has a certificate that is not trusted ({error.verify_message}). {advice}"


@dataclass(frozen=True)
class KafkaSettings:
    servers: str = "127.0.0.1:9092"
    prefix: str = "mexder"
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    sasl_mechanism: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    #: The shortest that a broker allows by default: a dead worker's shards move after this long.
    session_seconds: int = 6
    #: A transaction that is still open after this long is aborted.
    transaction_seconds: int = 60
    #: OAUTHBEARER's token is in a file, or comes from a URL at which `username` and `password` name the client.
    token_file: Path | None = None
    token_url: str | None = field(default=None, repr=False)
    token_scope: str | None = None
    #: What is sent with the token, as NAME=VALUE with commas between.
    token_extensions: str | None = None

    def __post_init__(self) -> None:
        for server in self.servers.split(","):
            host_and_port(server, "--kafka")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise CierreError("--prefix takes up to 200 letters, digits, dots, dashes or underscores.")
        if self.sasl_mechanism and self.sasl_mechanism.upper() not in MECHANISMS:
            raise CierreError(f"--kafka-sasl takes one of {', '.join(MECHANISMS)}.")
        if (self.sasl_mechanism or "").upper() == "OAUTHBEARER":
            self._check_token_flags()
        elif self.token_file or self.token_url or self.token_scope or self.token_extensions:
            raise CierreError("The --kafka-token-* flags need --kafka-sasl OAUTHBEARER.")
        elif len({bool(self.sasl_mechanism), bool(self.username), bool(self.password)}) > 1:
            raise CierreError("SASL needs all of --kafka-sasl, --kafka-username and CIERRE_KAFKA_PASSWORD.")

    def _check_token_flags(self) -> None:
        client = self.token_url, self.username, self.password
        if any((*client, self.token_scope)) if self.token_file else not all(client):
            raise CierreError(
                "OAUTHBEARER needs either --kafka-token-file alone, or --kafka-token-url with the client's id in "
                "--kafka-username and its secret in CIERRE_KAFKA_PASSWORD."
            )
        if self.token_url and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[!-~]*)?", self.token_url):
            raise CierreError(
                "--kafka-token-url takes a URL such as https://HOST/oauth2/token, with no password in it."
            )
        pairs = self.token_extensions.split(",") if self.token_extensions else []
        if not all(re.fullmatch(r"[A-Za-z]+=[ -~]+", pair) for pair in pairs):
            raise CierreError("--kafka-token-extensions takes NAME=VALUE, with commas between. A name is letters.")

    @cached_property
    def _tokens(self) -> "Tokens | None":
        """The source of tokens, which all connections share."""
        from cierre.streaming.kafka.tokens import TokenFile, TokenIssuer

        if self.token_file:
            return TokenFile(self.token_file, self.token_extensions)
        return TokenIssuer(self) if self.token_url else None

    def _ssl_context(self) -> ssl.SSLContext | None:
        if not (self.tls or self.ca_file or self.cert_file):
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                context.load_cert_chain(self.cert_file)
        except OSError as error:
            raise CierreError(f"Cannot load --kafka-ca-file or --kafka-cert-file: {error}. Give PEM files.") from None
        return context

    def security(self) -> dict[str, Any]:
        """The keyword arguments that all of aiokafka's clients share."""
        context = self._ssl_context()
        return {
            "client_id": "cierre",
            "security_protocol": ("SASL_" if self.sasl_mechanism else "") + ("SSL" if context else "PLAINTEXT"),
            "ssl_context": context,
            "sasl_mechanism": (self.sasl_mechanism or "PLAIN").upper(),
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
            "sasl_oauth_token_provider": self._tokens,
        }

    def client(self) -> dict[str, Any]:
        return {
            "bootstrap_servers": [server.strip() for server in self.servers.split(",")],
            **self.security(),
        }


async def _problem_with(server: str, settings: KafkaSettings) -> str | None:
    # Imported here: a report on a file is given KafkaSettings too, and need not load the client.
    from aiokafka import errors
    from aiokafka.protocol.metadata import MetadataRequest

    from cierre.streaming.kafka.frames import create_conn
    from cierre.streaming.kafka.tokens import NoToken

    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            connection = await create_conn(*host_and_port(server, "--kafka"), **settings.security())
            try:
                await connection.send(MetadataRequest([]))
            finally:
                connection.close()
    except ssl.SSLCertVerificationError as error:
        return f"Kafka at {server} {certificate_problem(error, 'Check --kafka-ca-file')}."
    except NoToken as error:
        return f"Cannot sign in to Kafka at {server}: {error}. Check {error.flags}."
    except errors.UnsupportedSaslMechanismError:
        return f"Kafka at {server} does not offer {settings.sasl_mechanism}. Check --kafka-sasl."
    except (errors.SaslAuthenticationFailed, errors.AuthenticationFailedError):
        by_token = settings.token_file or settings.token_url
        suspects = "--kafka-token-extensions" if by_token else "--kafka-username and CIERRE_KAFKA_PASSWORD"
        return f"Kafka at {server} refused the credentials. Check {suspects}."
    except (errors.KafkaError, ssl.SSLError, ConnectionResetError, ValueError):
        return (
            f"{server} did not answer as Kafka would. Check --kafka, "
            "and whether it needs --kafka-tls, --kafka-cert-file or --kafka-sasl."
        )
    except OSError as error:
        cause = "connection refused" if isinstance(error, ConnectionRefusedError) else str(error) or "no answer"
        return f"Cannot reach Kafka at {server}: {cause}. Check --kafka, or start one with `cierre dev`."
    return None


async def check_reachable(settings: KafkaSettings) -> None:
    """Makes a command's first contact with Kafka, and explains a failure. Later failures are taken to be passing."""
    tries = [asyncio.create_task(_problem_with(server, settings)) for server in settings.servers.split(",")]
    try:
        for done in asyncio.as_completed(tries):
            if await done is None:
                return
    finally:
        for task in tries:
            task.cancel()
    # A server that is merely down has the least to say.
    raise CierreError(min((task.result() or "" for task in tries), key=lambda each: each.startswith("Cannot reach")))
