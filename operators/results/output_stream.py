"""An event of `REGISTER STREAM <iri> AS CONSTRUCT` as a record of that stream."""

from sparqlwatch.model.events import TRIPLE_VARIABLES, decode_event
from sparqlwatch.model.marked_events import GENERATED_AT
from sparqlwatch.model.terms import XSD, from_json
from sparqlwatch.model.times import format_instant


def stream_record(message: bytes, epoch: str, time: int | None) -> bytes | None:
    """N-Quads: the triples that the message adds, or else those that it removes, as DSTREAM's do. None if it has none.

    Its time is the end of its window, or else `time`, or else that of the message.
    """
    event = decode_event(message)
    name = f"<urn:sparqlwatch:event:{epoch}:{event.seq}>"
    rows = (entry.row for entry in event.added or event.removed)
    lines = [f"{' '.join(from_json(row[place]) for place in TRIPLE_VARIABLES)} {name} .\n" for row in rows]
    instant = event.window_end or (event.time if time is None else format_instant(time))
    return "".join([f'{name} <{GENERATED_AT}> "{instant}"^^<{XSD}dateTime> .\n', *lines]).encode() if lines else None
