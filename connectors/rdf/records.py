"""Events as N-Quads records, which a `RecordParser` reads back as they were."""

from sparqlwatch.model.marked_events import GENERATED_AT, SIZE, MarkedEvent
from sparqlwatch.model.plain_quads import triple_lines
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.model.terms import XSD, Term
from sparqlwatch.model.times import format_instant

RECORD_MEDIA_TYPE = "application/n-quads"


def encode_event(event: StreamEvent) -> bytes:
    """One record: the event's time if it has one of its own, its size, and its quads."""
    marks, lines = _spell(event)
    return (marks + "".join(lines)).encode()


def split_event(event: StreamEvent, triples: int = 1) -> list[bytes]:
    """Records of at most so many triples each, which may be sent in any order. Each repeats the time and size."""
    marks, lines = _spell(event)
    return [(marks + "".join(lines[start : start + triples])).encode() for start in range(0, len(lines) or 1, triples)]


def _spell(event: StreamEvent) -> tuple[str, list[str]]:
    name = _portable(event.name)
    lines = list(dict.fromkeys([f"{line} {name} .\n" for line in triple_lines(event.quads)]))
    size, timed = (event.size, event.timed) if isinstance(event, MarkedEvent) else (None, True)
    marks = f'{name} <{GENERATED_AT}> "{format_instant(event.time)}"^^<{XSD}dateTime> .\n' if timed else ""
    return marks + f'{name} <{SIZE}> "{max(size or 0, len(lines))}"^^<{XSD}integer> .\n', lines


def _portable(name: Term) -> Term:
    """A blank name would mean another event in each record."""
    return f"<urn:sparqlwatch:event:{name[2:]}>" if name[0] == "_" else name
