"""Readers of streams and of feeds of changes, for the match and feed stages.

Enters: a location, and the position to resume at. Leaves: batches of events or of changes, each with its position.

A *source* gets records, documents or members from its location, and a *decoder* makes events or changes of them.
"""

from sparqlwatch.connectors.streams.decoding import Changes, Decoder, Events
from sparqlwatch.connectors.streams.file import FileReader
from sparqlwatch.connectors.streams.folder import Folder, SingleFile
from sparqlwatch.connectors.streams.pipe import Pipe
from sparqlwatch.connectors.streams.web import WebFeed
from sparqlwatch.model.changes import Change
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.locations import Source, source_of
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.runtime.readers import Position, Reader, T

__all__ = ["open_feed", "open_reader"]


def open_reader(stream: Stream, split: int, position: Position | None, settings: Settings) -> Reader[StreamEvent]:
    if source_of(stream.location) is Source.FILE:
        return FileReader(stream, position, settings.streams)
    return _open(stream, split, position, settings, Events(stream, settings.streams, position))


def open_feed(stream: Stream, split: int, position: Position | None, settings: Settings) -> Reader[Change]:
    return _open(stream, split, position, settings, Changes())


def _open(stream: Stream, split: int, position: Position | None, settings: Settings, decoder: Decoder[T]) -> Reader[T]:
    match source_of(stream.location):
        case Source.TOPIC:
            from sparqlwatch.connectors.streams.topic import TopicReader  # kafka-python is slow to import.

            return TopicReader(stream, split, position, settings, decoder)
        case Source.HTTP:
            return WebFeed(stream, position, settings, decoder)
        case Source.MQTT:
            from sparqlwatch.connectors.streams.mqtt import Subscription  # paho is slow to import.

            return Subscription(stream, position, settings, decoder)
        case Source.PIPE:
            return Pipe(stream, position, settings, decoder)
        case Source.FOLDER:
            return Folder(stream, position, settings, decoder)
        case Source.FILE:
            return SingleFile(stream, position, settings, decoder)
