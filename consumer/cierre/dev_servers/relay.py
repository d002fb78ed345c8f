"""A loopback relay between brokers and their controller, which can cut one broker off."""

import socket
import struct
import threading
from contextlib import suppress

from cierre.dev_servers.process import HOST

#: A request's size, key, version and number, and the length of its client id.
_HEADER = struct.Struct(">ihhih")


def _hang_up(*ends: socket.socket) -> None:
    for end in ends:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)


class Relay:
    def __init__(self, target_port: int, port: int = 0) -> None:
        self._listener = socket.create_server((HOST, port))
        self.port = int(self._listener.getsockname()[1])
        self._target = (HOST, target_port)
        #: Each connection, with the client id of its first request. A broker's ends in its number.
        self._open: dict[socket.socket, str] = {}
        self._barred: set[str] = set()
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, near: socket.socket) -> None:
        with near, suppress(OSError, struct.error):
            header = near.recv(_HEADER.size, socket.MSG_WAITALL)
            client = near.recv(max(0, _HEADER.unpack(header)[-1]), socket.MSG_WAITALL)
            self._open[near] = client.decode(errors="replace")
            if not self._open[near].endswith(tuple(self._barred)):
                with socket.create_connection(self._target) as far:
                    far.sendall(header + client)
                    (back := threading.Thread(target=self._pump, args=[far, near], daemon=True)).start()
                    self._pump(near, far)
                    back.join()
        self._open.pop(near, None)

    @staticmethod
    def _pump(source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65_536):
                sink.sendall(data)
        _hang_up(source, sink)

    def cut_off(self, broker: int) -> None:
        self._barred.add(str(broker))
        _hang_up(*(end for end, client in self._open.copy().items() if client.endswith(str(broker))))

    def restore(self, broker: int) -> None:
        self._barred.discard(str(broker))

    def cut(self) -> None:
        """Closes every connection. New ones are relayed as before."""
        _hang_up(*self._open.copy())

    def close(self) -> None:
        _hang_up(self._listener)
        self._listener.close()
        self.cut()
