"""An MQTT 3.1.1 publisher that never blocks: QoS 0, a login, a last will and keep-alive.

umqtt blocks in `connect`. That holds up the sampling timer, and outlasts the watchdog.
"""

import errno
import select
import socket
import struct

KEEPALIVE_SECONDS = 30
ANSWER_MS = 10_000
_CONNECT, _CONNACK, _PUBLISH, _PINGREQ, _PINGRESP = 0x10, 0x20, 0x30, 0xC0, 0xD0
_CLEAN_SESSION, _RETAINED_WILL, _USERNAME, _PASSWORD = 0x02, 0x24, 0x80, 0x40


class BrokerError(Exception):
    pass


def _string(text: str) -> bytes:
    data = text.encode()
    return struct.pack("!H", len(data)) + data


def _packet(kind: int, body: bytes) -> bytes:
    header = bytearray([kind])
    length = len(body)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return bytes(header) + body


def _connect_packet(settings: dict, client_id: str, status_topic: str) -> bytes:
    flags = _CLEAN_SESSION | _RETAINED_WILL
    fields = _string(client_id) + _string(status_topic) + _string("offline")
    for flag, key in ((_USERNAME, "username"), (_PASSWORD, "password")):
        if settings[key]:
            flags |= flag
            fields += _string(settings[key])
    header = _string("MQTT") + struct.pack("!BBH", 4, flags, KEEPALIVE_SECONDS)
    return _packet(_CONNECT, header + fields)


class Connection:
    """One connection, used until `step` raises. Times are milliseconds that do not wrap."""

    def __init__(self, settings: dict, client_id: str, status_topic: str, now_ms: int) -> None:
        self.accepted = False
        self.proven = False
        """Whether it has lasted through a ping."""
        self._status_topic = status_topic
        self._outgoing = _connect_packet(settings, client_id, status_topic)
        self._incoming = b""
        self._asked_ms = now_ms
        self._awaits_answer = True
        address = socket.getaddrinfo(settings["host"], settings["port"])[0][-1]
        self._poll = select.poll()
        self._socket = socket.socket()
        try:
            self._socket.setblocking(False)
            self._poll.register(self._socket, select.POLLIN | select.POLLOUT)
            self._socket.connect(address)
        except OSError as error:
            if error.errno != errno.EINPROGRESS:
                self.close()
                raise

    @property
    def ready(self) -> bool:
        """Whether a message would leave now. One that waited would be stale."""
        return self.accepted and not self._outgoing

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        self._outgoing += _packet(_PUBLISH | int(retain), _string(topic) + payload.encode())

    def step(self, now_ms: int) -> None:
        waited_ms = now_ms - self._asked_ms
        if not self._awaits_answer and waited_ms >= KEEPALIVE_SECONDS * 500:
            self._outgoing += _packet(_PINGREQ, b"")
            self._asked_ms, self._awaits_answer = now_ms, True
        for entry in self._poll.poll(0):
            if entry[1] & select.POLLIN:
                self._receive()
            if entry[1] & (select.POLLERR | select.POLLHUP):
                raise BrokerError("the connection was refused or lost")
            if entry[1] & select.POLLOUT and self._outgoing:
                self._outgoing = self._outgoing[self._socket.write(self._outgoing) or 0 :]
        if self._awaits_answer and now_ms - self._asked_ms >= ANSWER_MS:
            raise BrokerError("no answer")

    def close(self) -> None:
        """Without a goodbye, so that the broker sends the will."""
        self._socket.close()

    def _receive(self) -> None:
        # Nothing is subscribed to, so only two packets can come, each of a fixed size.
        size = 2 if self.accepted else 4
        data = self._socket.read(size - len(self._incoming))
        if data == b"":
            raise BrokerError("the connection was closed")
        self._incoming += data or b""
        if len(self._incoming) < size:
            return
        packet, self._incoming = self._incoming, b""
        if packet[0] != (_PINGRESP if self.accepted else _CONNACK):
            raise BrokerError("the answer is not plain MQTT. Check mqtt.port")
        self._awaits_answer = False
        if self.accepted:
            self.proven = True
        elif packet[3] in (4, 5):
            raise BrokerError("the login is refused. Check mqtt.username and mqtt.password")
        elif packet[3]:
            raise BrokerError(f"the connection is refused with code {packet[3]}")
        else:
            self.accepted = True
            self.publish(self._status_topic, "online", retain=True)
