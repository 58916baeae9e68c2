"""A subscription at an MQTT broker: `mqtt://HOST[:PORT]/TOPIC`, or `mqtts://`. The topic may have wildcards.

Guarantee: a message of QoS 1 or 2 at least once, while the broker keeps the session. A broker cannot go back, so after
a crash the messages that came since the last checkpoint are lost.
Resume point: the client id, under which the broker keeps what is published while no one is connected.
Failure: an outage. A session that the broker has lost is a dead letter. A refusal at the start is a `UserError`.
"""

import re
import ssl
import time
import uuid
from typing import Any
from urllib.parse import unquote

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from sparqlwatch.connectors.http import HttpError
from sparqlwatch.connectors.http.client import trusting
from sparqlwatch.connectors.http.credentials import Credentials
from sparqlwatch.connectors.http.safety import allowed_target, check_addresses
from sparqlwatch.connectors.http.urls import MQTT, resolve
from sparqlwatch.connectors.streams.background import StoppedError, UnreachableError
from sparqlwatch.connectors.streams.requests import too_large
from sparqlwatch.connectors.streams.source import Source
from sparqlwatch.model.errors import UserError
from sparqlwatch.operators.runtime.readers import T

_SESSION_SECONDS = 86_400
_KEEP_ALIVE_SECONDS = 10
_WAIT_SECONDS = 0.02
_GATHER_SECONDS = 0.05
"""While messages keep coming, those of this time are one batch."""
_UNSUPPORTED_VERSION, _PASSING = 0x84, (0x88, 0x89, 0x97, 0x9F)
"""Reason codes. The last say that the broker is unavailable or busy, or that a quota or a rate is passed."""
_FILTER = re.compile(r"(?:(?:[^/#+\0]*|\+)/)*(?:[^/#+\0]*|[+#])")


def topic_filter(location: str) -> str:
    topic = unquote("".join(location.split("/", 3)[3:]))
    if not topic or not _FILTER.fullmatch(topic) or len(topic.encode()) > 65_535:
        raise UserError(f"{topic[:80]!r} is no MQTT topic: write mqtt://HOST/TOPIC, where + and a last # are wildcards")
    return topic


class Subscription(Source[T]):
    place: str
    _version = MQTTProtocolVersion.MQTTv5

    def session(self) -> None:
        self.place = self.place or self.stored_place(str) or f"sparqlwatch{uuid.uuid4().hex[:12]}"
        clean = None if self._version is MQTTProtocolVersion.MQTTv5 else False
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            self.place,
            clean,
            protocol=self._version,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        self._answers: list[tuple[Any, Any]] = []
        self._messages: list[paho.MQTTMessage] = []
        client.on_connect = lambda _client, _data, flags, reason, _properties: self._answers.append((reason, flags))
        client.on_subscribe = lambda _client, _data, _id, reasons, _properties: self._answers.append((reasons[0], None))
        client.on_message = lambda _client, _data, message: self._messages.append(message)
        try:
            self._connect(client)
            if not self._answer(client).session_present:
                if self.started:
                    cause = f"{self.title}: the broker has lost the session, and what was published meanwhile"
                    self.add(self.decoder.lose(0, cause))
                client.subscribe(topic_filter(self.stream.location), qos=1)
                self._answer(client)
            self.send()
            while True:
                self._receive(client)
        finally:
            client.disconnect()

    def _connect(self, client: paho.Client) -> None:
        polling, location = self.settings.polling, self.stream.location
        target, own, options = allowed_target(location, polling, MQTT), polling.override(location), dict[str, Any]()
        if own.auth:
            client.username_pw_set(own.user or "", Credentials(own, target).secret())
        if self._version is MQTTProtocolVersion.MQTTv5:
            options = {"clean_start": False, "properties": Properties(PacketTypes.CONNECT)}  # type: ignore[no-untyped-call]
            options["properties"].SessionExpiryInterval = _SESSION_SECONDS
        host = target.origin.host
        try:
            if target.origin.scheme == "mqtts":
                client.tls_set_context(trusting(polling.profile(location).ca_file))
            if polling.exposed:
                check_addresses(target, polling, addresses := resolve(host))
                # With TLS, it is the certificate that keeps a second look-up from leading elsewhere.
                host = host if target.origin.scheme == "mqtts" else addresses[0]
            client.connect(host, target.origin.port, _KEEP_ALIVE_SECONDS, **options)
        except ssl.SSLCertVerificationError as error:
            raise self._refusal(
                f"the certificate is not trusted: {error.verify_message} (see polling.ca_file)"
            ) from None
        except HttpError as error:
            raise UserError(str(error)) from None
        except OSError as error:
            raise UnreachableError(f"the connection failed: {error.strerror or error}") from None

    def _answer(self, client: paho.Client) -> Any:
        """Wait until the broker has acknowledged the connection, with its flags, or the subscription."""
        while not self._answers:
            if self.stopping.is_set():
                raise StoppedError
            if client.loop(_WAIT_SECONDS) != paho.MQTT_ERR_SUCCESS and not self._answers:
                self._change_version()
                raise UnreachableError("the broker has closed the connection")
        reason, flags = self._answers.pop(0)
        if reason.value == _UNSUPPORTED_VERSION:
            self._change_version()
        if reason.value in (_UNSUPPORTED_VERSION, *_PASSING):
            raise UnreachableError(f"the broker refuses: {reason}")
        if reason.is_failure:
            raise self._refusal(f"the broker refuses: {reason}")
        return flags

    def _change_version(self) -> None:
        """A broker that knows only MQTT 3.1.1 may say so, or just close the connection."""
        versions = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311
        self._version = versions[self._version is versions[0]]

    def _refusal(self, cause: str) -> Exception:
        return UnreachableError(cause) if self.started else UserError(cause)

    def _receive(self, client: paho.Client) -> None:
        end, outcome = time.monotonic() + _GATHER_SECONDS, client.loop(_WAIT_SECONDS)
        count = 0
        while outcome == paho.MQTT_ERR_SUCCESS and len(self._messages) > count and time.monotonic() < end:
            count, outcome = len(self._messages), client.loop(0)
        limit = self.settings.polling.profile(self.stream.location).max_bytes if self._messages else 0
        for message in self._messages:
            if len(message.payload) > limit:
                self.add(self.decoder.lose(0, str(too_large(f"a message of {message.topic}", limit))))
            elif message.payload:
                self.add_records([(message.payload, getattr(message.properties, "ContentType", None))])
        self.idle()
        for message in self._messages:
            client.ack(message.mid, message.qos)
        self._messages.clear()
        if outcome != paho.MQTT_ERR_SUCCESS:
            raise UnreachableError("the connection to the broker was lost")
