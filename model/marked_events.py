"""What a publisher says about a stream event, beside its triples."""

from sparqlwatch.model.stream_events import StreamEvent

GENERATED_AT = "http://www.w3.org/ns/prov#generatedAtTime"
SIZE = "urn:sparqlwatch:size"
"""`<event> <urn:sparqlwatch:size> 5` in the default graph: the whole event has five distinct triples."""


class MarkedEvent(StreamEvent, gc=False):
    """One delivery of an event or of a part of it. `timed` is false where `time` is only that of the delivery."""

    size: int | None = None
    timed: bool = True
