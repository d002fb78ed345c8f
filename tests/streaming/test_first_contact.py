"""What a command says when a server turns it away."""

import asyncio
import re
import shutil
import ssl
import subprocess

import pytest
import redis

from cierre import CierreError
from cierre.streaming.kafka.connection import KafkaSettings, check_reachable
from cierre.streaming.kafka.tokens import NoToken, TokenIssuer
from cierre.streaming.redis.connection import check_redis, connect
from tests.rigs.feed import ROOT
from tests.rigs.sizes import unavailable


async def ping(url):
    client = connect(url)
    try:
        await check_redis(client, url)
    finally:
        await client.aclose()


async def test_a_database_takes_select_and_the_manuals_commands_have_it(redis_server):
    admin, url = redis.Redis.from_url(redis_server.url), redis_server.url.replace("//", "//limited:word@")
    access = (ROOT / "docs/redis.md").read_text().partition("## Access")[2]
    rules = re.search(r"ACL SETUSER \S+ on >\S+ (.*)", access)[1].split()
    admin.execute_command("ACL", "SETUSER", "limited", "on", ">word", *rules)
    await ping(f"{url}/3")
    with pytest.raises(CierreError, match=r"refused to SELECT database 99 \(DB index is out of range\)"):
        await ping(f"{url}/99")
    admin.execute_command("ACL", "SETUSER", "limited", "-select")
    with pytest.raises(CierreError, match=r"refused to SELECT database 3 .*Allow this user SELECT"):
        await ping(f"{url}/3")


async def test_an_authority_that_fails_only_strict_checks_gets_advice_that_works(tmp_path, monkeypatch):
    if not shutil.which("openssl"):
        unavailable("Certificates are made with openssl")
    create = ssl.create_default_context

    def as_in_python_3_13(*arguments, **options):
        context = create(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    authority, served = tmp_path / "ca.pem", ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)

    def issue(*options):
        new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
        leaf = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
        for name, more in (("ca", options), ("server", leaf.split())):
            files = f"-subj /CN={name} -keyout {name}.key -out {name}.pem"
            subprocess.run([*f"{new} {files}".split(), *more], cwd=tmp_path, check=True, capture_output=True)
        served.load_cert_chain(tmp_path / "server.pem", tmp_path / "server.key")

    async with await asyncio.start_server(lambda _, writer: writer.close(), "127.0.0.1", 0, ssl=served) as server:
        address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        client = {"sasl_mechanism": "OAUTHBEARER", "username": "desk", "password": "word"}

        async def complaints():
            settings = KafkaSettings(address, ca_file=authority, token_url=f"https://{address}/token", **client)
            tries = check_reachable(settings), ping(f"rediss://{address}?ssl_ca_certs={authority}")
            errors = await asyncio.gather(*tries, TokenIssuer(settings).token(), return_exceptions=True)
            assert all(isinstance(error, CierreError | NoToken) for error in errors), errors
            return [str(error) for error in errors]

        issue()
        advice = "keyUsage=critical,keyCertSign"
        assert ["Python 3.13" in each and advice in each for each in await complaints()] == [True] * 3
        issue("-addext", advice)
        assert ["not trusted" in each for each in await complaints()] == [False] * 3
