"""Readers of RDF streams, for the match stage.

Enters: a file or a Kafka topic, and the position to resume at. Leaves: batches of events, each with its position.
"""

from sparqlwatch.connectors.streams.file import FileReader
from sparqlwatch.connectors.streams.topic import TopicReader
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.topics import topic_of
from sparqlwatch.operators.matching.readers import Position, Reader

__all__ = ["open_reader"]


def open_reader(stream: Stream, split: int, position: Position | None, settings: Settings) -> Reader:
    topic = topic_of(stream.location)
    if topic is None:
        return FileReader(stream, position, settings.streams)
    return TopicReader(topic, stream, split, position, settings)
