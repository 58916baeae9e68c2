"""What the match stage takes, by a key for each split of a stream."""

from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.locations import Source, source_of
from sparqlwatch.model.plan import Registration
from sparqlwatch.operators.admission.messages import Listen, Unlisten
from sparqlwatch.operators.runtime.stage import Message


class ToSplit(Message, tag="ToSplit"):
    split: int
    message: Listen | Unlisten


def stream_key(registration: Registration, stream_index: int) -> str:
    """Queries share a key when they read the same events: a file from its start, or another source as it comes."""
    stream = registration.plan.streams[stream_index]
    if source_of(stream.location) is Source.FILE:
        return fingerprint(stream)
    if stream.since is not None or stream.until is not None:
        return fingerprint(stream, registration.query, registration.epoch)
    more = [stream.splits, stream.time_unit] if stream.splits > 1 or stream.time_unit else []
    return fingerprint(stream.iri, stream.location, stream.format, stream.time_predicate, *more)
