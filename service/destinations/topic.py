"""Each message as a record of another Kafka topic, with the query's id as its key and its own id in a header."""

from typing import Any

from kafka.errors import KafkaError
from msgspec.structs import replace

from sparqlwatch.connectors import kafka, kafka_topics
from sparqlwatch.model.destinations import Destination
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service.destinations.order import read_header
from sparqlwatch.service.destinations.sender import DeliveryError, Sender, message_id

_TIMEOUT_SECONDS = 30
_KNOWN_TOPICS = 10_000


class Topic(Sender):
    """A topic that is missing is made with one partition, and the retention of the changes topic."""

    def __init__(self, destination: Destination, settings: KafkaSettings) -> None:
        super().__init__()
        kafka_topics.check_stream_topic(destination.topic_of("q"), settings)
        self._destination, self._settings = destination, replace(settings, stream_retention=settings.changes_retention)
        self._producer: Any = None
        self._known: set[str] = set()

    def send_event(self, parts: list[bytes]) -> None:
        query = read_header(parts[0]).query
        topic = self._destination.topic_of(query)
        try:
            if topic not in self._known:
                kafka_topics.check_stream_topic(topic, self._settings)
                kafka_topics.prepare_stream_topics(self._settings, [topic])
                self._known = {topic, *(self._known if len(self._known) < _KNOWN_TOPICS else ())}
            self._producer = self._producer or kafka.producer(self._settings, max_block_ms=_TIMEOUT_SECONDS * 1000)
            while parts:
                headers = [("content-type", b"application/json"), ("id", message_id(parts[0]).encode())]
                self._producer.send(topic, parts[0], query.encode(), headers).get(_TIMEOUT_SECONDS)
                del parts[0]
        except (KafkaError, UserError) as error:
            self._known.discard(topic)
            self.close()  # A producer that has had a record refused fails every later one.
            raise DeliveryError(f"the topic {topic}: {error}") from None

    def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            producer.close(timeout=1)
