"""Stream events on their way into Kafka."""

from sparqlwatch.connectors.rdf import encode_event, split_event
from sparqlwatch.model.marked_events import GENERATED_AT
from sparqlwatch.model.stream_events import StreamEvent


def as_records(event: StreamEvent, time_predicate: str | None = None, split: int | None = None) -> list[bytes]:
    """N-Quads records. With `time_predicate` they give the time by it too, for the queries that read it so."""
    records = split_event(event, split) if split else [encode_event(event)]
    usual, wanted = f"<{GENERATED_AT}>".encode(), f"<{(time_predicate or GENERATED_AT).strip('<>')}>".encode()
    name, predicate, time = records[0].partition(b"\n")[0].split(b" ", 2)
    if predicate != usual or wanted == usual:
        return records
    return [b"%s %s %s\n%s" % (name, wanted, time, record) for record in records]
