"""A stand-in for the BMV. It shares no code with the decoder, and sends only unicast on loopback."""

import datetime as dt
import socket
import socketserver
import struct
import threading
from collections import defaultdict
from decimal import Decimal

USER, PASSWORD = "CIERRE", "s3cr3tword"


def ms(when, date="2025-06-03"):
    return round(dt.datetime.fromisoformat(f"{date}T{when}-06:00").timestamp() * 1000)


def scaled(price):
    return int(Decimal(price) * 10**8)


def text(value, width):
    return value.encode("latin-1").ljust(width)


def sized(body, length):
    assert len(body) == length
    return body


def trade(instrument, number, time, volume, price, how="O", leg=" ", parent=0):
    fields = (instrument, time // 1000 * 1000, volume, scaled(price), how.encode(), number, b"C")
    return sized(b"Q" + struct.pack("!iqiqcicqic", *fields, scaled(price) * volume, parent, leg.encode()), 44)


def cancel(instrument, number):
    return sized(b"H" + struct.pack("!ii", instrument, number), 9)


def offer(instrument, side, volume, price):
    return sized(b"O" + struct.pack("!iiqcc", instrument, volume, scaled(price), side.encode(), b"C"), 19)


def average(instrument, price, volatility="0"):
    return sized(b"M" + struct.pack("!iqq", instrument, scaled(price), scaled(volatility)), 21)


def status(instrument, code):
    return sized(b"4" + struct.pack("!ic", instrument, code.encode()), 6)


def event(code):
    return sized(b"S" + struct.pack("!iccqq", 0, code.encode(), b" ", 0, 0), 23)


def series(instrument, code, expiry, right=" ", strike="0", previous="0", size=100, maturity="X", expiry_ms=None):
    last = ms("00:00", expiry) if expiry_ms is None else expiry_ms
    names = text("FA" if right == " " else "OA", 2) + text(code, 7) + text(maturity, 6) + right.encode()
    figures = struct.pack("!qqqqqii", scaled(strike), scaled("0.01"), scaled(previous), last, last, 0, size)
    return (b"cd" + struct.pack("!i", instrument) + names + figures).ljust(115)


def share(instrument, issuer, name, close="0", date="2025-06-02"):
    names = text("1", 2) + text(issuer, 7) + text(name, 6)
    figures = struct.pack("!qqqq", 1, 2, scaled(close), ms("00:00", date))
    return (b"ca" + struct.pack("!i", instrument) + names + figures).ljust(113)


def packet(group, session, sequence, time, bodies):
    payload = b"".join(struct.pack("!h", len(body)) + body for body in bodies)
    return struct.pack("!hbbbiq", 17 + len(payload), len(bodies), group, session, sequence, time) + payload


class Exchange:
    """Numbers what it is given. `packets` is what a perfect line would carry."""

    def __init__(self, date="2025-06-03"):
        self.date, self.session, self.packets, self.history = date, 1, [], defaultdict(list)

    def send(self, group, when, *bodies):
        time, history = ms(when, self.date), self.history[group]
        self.packets.append(packet(group, self.session, len(history) + 1, time, bodies))
        history += [(time, body) for body in bodies]
        return self.packets[-1]

    def trade(self, groups, when, instrument, number, *terms, **more):
        body = trade(instrument, number, ms(when, self.date), *terms, **more)
        return [self.send(group, when, body) for group in groups]

    def heartbeats(self, when):
        return [self.send(group, when) for group in list(self.history)]

    def new_session(self, restart=True, date=None):
        self.session, self.date = self.session + (date is None), date or self.date
        if restart:
            self.history.clear()


def unreliable(packets, random, loss=0.2):
    """One line: it loses, repeats and reorders."""
    copies = [
        (index + random.uniform(0, 6), each)
        for index, each in enumerate(packets)
        if random.random() >= loss
        for _ in range(random.choice((1, 1, 1, 2)))
    ]
    return [each for _, each in sorted(copies)]


def transmit(port, packets):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as line:
        for each in packets:
            line.sendto(each, ("127.0.0.1", port))


def free_udp_ports(count):
    lines = [socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(count)]
    for line in lines:
        line.bind(("127.0.0.1", 0))
    ports = [line.getsockname()[1] for line in lines]
    for line in lines:
        line.close()
    return ports


class _Connection(socketserver.StreamRequestHandler):
    def request_of(self, length):
        request = self.rfile.read(length)
        return request if len(request) == length and request[0] == length else None

    def answer(self, group, body):
        self.wfile.write(packet(group, self.server.exchange.session, 0, ms("12:00"), [body]))

    def handle(self):
        server, exchange = self.server, self.server.exchange
        if not (login := self.request_of(19)) or login[1:2] + login[3:] != b"!" + text(USER, 6) + text(PASSWORD, 10):
            return
        self.answer(login[2], b"&" + (server.logins.pop(0) if server.logins else b"A"))
        while request := self.request_of(9):
            _, group, first, count = struct.unpack("!xcbih", request)
            server.requests.append((group, first, count))
            history = exchange.history[group]
            held = count > 0 and server.oldest.get(group, 1) <= first and first + count - 1 <= len(history)
            self.answer(group, b"*" + struct.pack("!bihc", group, first, count, b"A" if held else b"G"))
            for sequence in range(first, first + count) if held else ():
                time, body = history[sequence - 1]
                self.wfile.write(packet(group, exchange.session, sequence, server.restamp or time, [body]))


class ReplayServer(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, exchange):
        super().__init__(("127.0.0.1", 0), _Connection)
        self.exchange, self.port = exchange, self.server_address[1]
        #: The oldest message that it holds, by group; its answers to the next logins; and a time to put on replays.
        self.oldest, self.logins, self.restamp, self.requests = {}, [], None, []
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def handle_error(self, *_):
        pass  # A client that is killed resets its connection.

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
