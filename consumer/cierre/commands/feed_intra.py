"""`cierre feed intra`."""

import os
from pathlib import Path
from typing import Annotated, Any

from cierre.commands.support.flags import ConfigFile, FeedHttp, FeedName, flag, uses_kafka
from cierre.errors import CierreError

#: No flag takes it, because any user of the machine can read a command line.
PASSWORD_VARIABLE = "CIERRE_REPLAY_PASSWORD"


@uses_kafka
def intra(
    kafka: Any,
    listen: Annotated[list[str], flag("--listen", "HOST:PORT of one line of one group. Repeat it for each.")],
    interface: Annotated[str | None, flag("--interface", "This machine's address, to join multicast on.")] = None,
    replay: Annotated[str | None, flag("--replay", "HOST:PORT of the replay service, which fills gaps.")] = None,
    replay_user: Annotated[
        str | None, flag("--replay-user", f"Its user. The password is read from {PASSWORD_VARIABLE}.")
    ] = None,
    map_file: Annotated[Path | None, flag("--map", "A TOML file that changes what is assumed of INTRA.")] = None,
    name: FeedName = "intra",
    http: FeedHttp = None,
    config: ConfigFile = None,
) -> None:
    """Publish the BMV's INTRA feed, from UDP. It has not met a real derivatives capture."""
    from cierre.commands.support.feed_process import run_feed
    from cierre.config.loading import load_config
    from cierre.feeds.intra.lines import host_and_port
    from cierre.feeds.intra.live import IntraSource
    from cierre.feeds.intra.replay_service import ReplayService
    from cierre.feeds.intra.settings import load_settings

    service = None
    if replay:
        address = host_and_port(replay, "--replay")
        if not (replay_user and (password := os.environ.get(PASSWORD_VARIABLE))):
            raise CierreError(f"--replay needs --replay-user, and the password in {PASSWORD_VARIABLE}.")
        service = ReplayService(*address, replay_user, password)
    elif replay_user:
        raise CierreError("--replay-user needs --replay HOST:PORT.")
    rules = load_config(config).rules
    run_feed(kafka, rules, name, http, IntraSource(listen, interface, service, load_settings(map_file), rules))
