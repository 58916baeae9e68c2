"""From where a user says that a stream or a feed is, to a location that has been checked."""

import os
from pathlib import Path

from sparqlwatch.connectors.http.safety import check_endpoint
from sparqlwatch.connectors.http.urls import HTTP, MQTT
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.locations import Source, source_of
from sparqlwatch.model.secrets import MASK, mask, secrets_in
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.topics import KAFKA, stream_topic


def locate_stream(settings: Settings, stream: str, given: str | None, *, local: bool, has_topics: bool) -> str:
    """Only a `local` caller may name what is on this machine. A service's operator may name a folder."""
    configured = settings.service.streams.get(stream)
    if given is None and not has_topics and source_of(configured or KAFKA) is Source.TOPIC:
        raise UserError(f"the query reads the stream <{stream}>: give --stream '{stream}=FILE'")
    location = given or configured or KAFKA + stream_topic(stream, settings.kafka.prefix)
    if not (local or source_of(location).is_remote or (not given and os.path.isdir(os.path.expanduser(location)))):
        raise UserError(
            f"the stream <{stream}> is mapped to {location[:200]!r}, but a service reads streams only from Kafka, "
            "HTTP or MQTT: write kafka:TOPIC or a URL, or send the file with `sparqlwatch publish`"
        )
    return _checked(location, settings, f"the stream <{stream}>")


def locate_feed(settings: Settings, given: str, *, local: bool) -> str:
    configured = settings.service.streams.get(given)
    if not (local or configured or source_of(given).is_remote):
        raise UserError(f"changes: the service reads no files; give kafka:TOPIC or a URL in place of {given[:80]!r}")
    return _checked(configured or given, settings, "--changes")


def _checked(location: str, settings: Settings, purpose: str) -> str:
    source = source_of(location)
    if source is Source.TOPIC:
        from sparqlwatch.connectors.kafka_topics import check_stream_topic  # The Kafka client is slow to import.

        check_stream_topic(location.removeprefix(KAFKA), settings.kafka)
    elif source.is_remote:
        check_endpoint(location, settings, schemes=HTTP if source is Source.HTTP else MQTT)
        if MASK in secrets_in(location):
            raise UserError(f"{mask(location)} has {MASK} in place of its key: write the key itself")
        if source is Source.MQTT:
            from sparqlwatch.connectors.streams.mqtt import topic_filter  # paho is slow to import.

            topic_filter(location)
    elif source is not Source.PIPE:
        path = Path(location).expanduser().absolute()
        if not location or not os.path.exists(path):
            raise UserError(f"{location[:200]}: there is no such file for {purpose}")
        return os.path.join(path, "") if path.is_dir() else str(path)
    return location
