"""The places that a stream or a feed of changes is read from, told apart by how they are written."""

from enum import StrEnum

from sparqlwatch.model.topics import KAFKA

STANDARD_INPUT = "-"
PIPE = "pipe:"
"""With the path of a named pipe, by which a command hands its job the standard input or a query's output."""
RESTART_HEADER = "Sparqlwatch-Restart"
"""Says of a feed of RDF Patch that each connection begins with the whole graph, in one transaction."""


class Source(StrEnum):
    TOPIC = "topic"
    HTTP = "HTTP feed"
    MQTT = "MQTT topic"
    PIPE = "standard input"
    FOLDER = "folder"
    FILE = "file"

    @property
    def is_remote(self) -> bool:
        """Whether a caller of the API may name it."""
        return self in (Source.TOPIC, Source.HTTP, Source.MQTT)


def source_of(location: str) -> Source:
    """The location of a folder ends in a slash."""
    if location.startswith(KAFKA):
        return Source.TOPIC
    if location == STANDARD_INPUT or location.startswith(PIPE):
        return Source.PIPE
    if location[:8].lower().startswith(("http://", "https://")):
        return Source.HTTP
    if location[:8].lower().startswith(("mqtt://", "mqtts://")):
        return Source.MQTT
    return Source.FOLDER if location.endswith("/") else Source.FILE


def split_remote(mapping: str) -> tuple[str, str] | None:
    """`IRI=LOCATION`, if the location is a topic or a URL. Both may hold `=`."""
    cuts = ((mapping[:place], mapping[place + 1 :]) for place, mark in enumerate(mapping) if mark == "=")
    return next(((name.strip("<>"), rest) for name, rest in cuts if source_of(rest).is_remote), None)
