"""Keeps Wi-Fi and the broker connected. No failure here restarts the board: the count would go."""

import binascii
import os

import machine
import network

from bridge.mqtt import Connection

FIRST_RETRY_MS = 1_000
LONGEST_RETRY_MS = 30_000
JOIN_MS = 30_000
REJOIN_MS = 300_000
"""A radio can believe in an access point that has forgotten it."""


class Uplink:
    def __init__(self, config: dict) -> None:
        self._config = config
        self._client_id = "peakwarden-node-" + binascii.hexlify(machine.unique_id()).decode()
        self._status_topic = config["inputs"][0]["topic"] + "/status"
        self._wlan = None
        self._join_at_ms = 0
        self._connect_at_ms = 0
        self._pause_ms = FIRST_RETRY_MS
        self._hope_until_ms = 0
        self.connection: Connection | None = None

    @property
    def connected(self) -> bool:
        return self.connection is not None and self.connection.accepted

    def step(self, now_ms: int) -> None:
        try:
            if self.connection or now_ms >= self._connect_at_ms:
                self._keep_connected(now_ms)
        except Exception as error:  # drivers also raise RuntimeError and MemoryError
            self._back_off(now_ms, error)

    def _keep_connected(self, now_ms: int) -> None:
        if not (self._wlan and self._wlan.isconnected() and now_ms < self._hope_until_ms):
            if self.connection:
                raise OSError("Wi-Fi is down")
            if now_ms >= self._join_at_ms:
                self._join(now_ms)
            return
        if not self.connection:
            settings = self._config["mqtt"]
            self.connection = Connection(settings, self._client_id, self._status_topic, now_ms)
        was_connected = self.connected
        self.connection.step(now_ms)
        if self.connected:
            self._hope_until_ms = now_ms + REJOIN_MS
            if not was_connected:
                print("broker: connected")
        if self.connection.proven:
            self._pause_ms = FIRST_RETRY_MS

    def _join(self, now_ms: int) -> None:
        wifi = self._config["wifi"]
        print("wifi: joining", wifi["ssid"])
        self._join_at_ms = now_ms + JOIN_MS
        self._hope_until_ms = now_ms + REJOIN_MS
        if self._wlan:
            self._wlan.disconnect()
        else:
            if wifi["country"]:
                network.country(wifi["country"])
            wlan = network.WLAN(network.STA_IF)
            wlan.active(True)
            wlan.config(pm=wlan.PM_NONE)  # a dozing radio answers late
            self._wlan = wlan
        self._wlan.connect(wifi["ssid"], wifi["password"])

    def _back_off(self, now_ms: int, error: Exception) -> None:
        connection, self.connection = self.connection, None
        # The random part keeps nodes from returning in step.
        pause_ms = self._pause_ms + self._pause_ms * os.urandom(1)[0] // 1024
        self._connect_at_ms = now_ms + pause_ms
        self._pause_ms = min(2 * self._pause_ms, LONGEST_RETRY_MS)
        print(f"broker: {error}; next try in {pause_ms} ms")
        if connection:
            connection.close()
