"""A server as a child process that is waited for, and never left behind."""

import ctypes
import signal
import socket
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from cierre.errors import CierreError

HOST = "127.0.0.1"
START_SECONDS = 90
_PR_SET_PDEATHSIG = 1
_libc = ctypes.CDLL(None) if sys.platform == "linux" else None


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


def check_port_free(port: int, flag: str) -> None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            raise CierreError(f"Cannot listen on port {port}: {error.strerror}. Choose another with {flag}.") from None


def die_with_parent() -> None:
    """On Linux, a child is killed even if its parent was killed first."""
    if _libc:
        _libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


class Server(ABC):
    name: str
    #: What the server logs once it serves.
    ready_line: str

    def __init__(self, directory: Path, port: int) -> None:
        self.directory = directory.resolve()
        self.port = port or free_port()
        self.log_file = self.directory / "server.log"
        self.process: subprocess.Popen[bytes] | None = None

    @abstractmethod
    def command(self) -> Sequence[str]:
        """Prepares the directory, and says what to run in it."""

    def prepare(self) -> Sequence[str]:
        check_port_free(self.port, f"--{self.name.lower()}-port")
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
            return self.command()
        except OSError as error:
            cause = f"Cannot write {error.filename}: {error.strerror}."
            raise CierreError(f"{cause} Check --data-dir and CIERRE_CACHE_DIR.") from None

    def start(self) -> None:
        self.launch()
        self.wait_until_ready()

    def launch(self) -> None:
        command = self.prepare()
        with self.log_file.open("wb") as log:
            # Its own session, so that Ctrl-C reaches Cierre alone, which then stops things in order.
            self.process = subprocess.Popen(
                command,
                cwd=self.directory,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                preexec_fn=die_with_parent,
            )

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        try:
            while self.ready_line not in (text := self.log_file.read_text(errors="replace")):
                if not self.process or self.process.poll() is not None or time.monotonic() > deadline:
                    lines = text.strip().splitlines() or ["it wrote nothing"]
                    cause = next((line for line in lines if "Exception" in line or "Error" in line), lines[-1])
                    raise CierreError(f"{self.name} did not start: {cause.strip()[:300]}. See {self.log_file}.")
                time.sleep(0.05)
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        if self.process:
            self.process.terminate()
            try:
                self.process.wait(20)
            except subprocess.TimeoutExpired:
                self.kill()

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
