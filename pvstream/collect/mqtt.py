"""One MQTT broker. It only listens."""

import os
import ssl
import threading
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from pvstream.collect.buffer import Buffer
from pvstream.collect.source import Source
from pvstream.collect.topics import Mapping
from pvstream.errors import InputError
from pvstream.settings import Settings
from pvstream.settings.collect import Mqtt

_PORTS = {"mqtt": 1883, "mqtts": 8883}


def _address(url: str) -> SplitResult:
    try:
        address = urlsplit(url)
        if address.scheme in _PORTS and address.hostname and address.port != 0 and not address.password:
            return address
    except ValueError:
        pass
    raise InputError("An MQTT url must be mqtt://[USER@]HOST[:PORT] or mqtts://…, with any password in secret_env")


def _client(source: Mqtt, address: SplitResult) -> Client:
    client, password = Client(CallbackAPIVersion.VERSION2), os.environ.get(source.secret_env, "").strip()
    if source.secret_env and not (password and address.username):
        raise InputError(f"To log in, {address.hostname} needs USER@ in its url and a password in {source.secret_env}")
    if address.username:
        client.username_pw_set(unquote(address.username), password or None)
    if address.scheme == "mqtts":
        try:
            client.tls_set_context(ssl.create_default_context(cafile=source.ca_file or None))
        except OSError as error:
            raise InputError(f"The ca_file {source.ca_file} is no usable PEM file: {error.strerror}") from None
    return client


class Listener(Source):
    def __init__(self, source: Mqtt, buffer: Buffer, settings: Settings) -> None:
        super().__init__(buffer)
        self._settings, self._mapping, address = settings, Mapping(source, self.warn), _address(source.url)
        self._host, self._port = address.hostname or "", address.port or _PORTS[address.scheme]
        self._name, self._heard = f"MQTT at {self._host}:{self._port}", False
        self._client = client = _client(source, address)
        client.connect_timeout = settings.collect.timeout_seconds
        client.on_connect, client.on_subscribe, client.on_message = self._connected, self._subscribed, self._message
        self._refusal = ""

    def _connected(self, client: Client, _: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if reason.is_failure:
            self._refusal = f"it refuses the connection: {reason}"
        else:
            client.subscribe([(topic, 1) for topic in self._mapping.filters])

    def _subscribed(self, client: Client, _: Any, number: int, reasons: list[ReasonCode], properties: Any) -> None:
        self.works(self._name)
        if refused := [topic for topic, why in zip(self._mapping.filters, reasons, strict=False) if why.is_failure]:
            self.failed(self._name, f"it does not allow reading {', '.join(refused)}")

    def _message(self, client: Client, _: Any, message: MQTTMessage) -> None:
        samples = list(self._mapping.samples(message.topic, bytes(message.payload), bool(message.retain)))
        latest = self.buffer.clock() + 60 * self._settings.ticks.ahead_minutes
        if any(sample.time and sample.time > latest for sample in samples):
            self.warn(f"A message on {message.topic} is stamped in the future: check its clock and timezone", "ahead")
        elif samples:
            self._heard = True
            self.buffer.take(samples)

    def _listen(self, done: Callable[[], bool]) -> None:
        """Until that, or until the connection is lost."""
        self._refusal = ""
        try:
            self._client.connect(self._host, self._port)
            while not done():
                if self._client.loop(0.2):
                    self.failed(self._name, self._refusal or "the connection was lost")
                    return
            self._client.disconnect()
        except (OSError, UnicodeError) as error:
            self.failed(self._name, str(error))

    def once(self) -> None:
        seconds = self._settings.collect.listen_seconds
        end = time.monotonic() + seconds
        self._listen(lambda: time.monotonic() > end)
        if not (self._heard or self.failures):
            self.failed(self._name, f"no value came in {seconds:g} s on {', '.join(self._mapping.filters)}")

    def follow(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._listen(stop.is_set)
            stop.wait(self._settings.collect.retry_seconds)
