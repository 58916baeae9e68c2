"""RDF in every supported syntax.

Enters: files, Kafka records and request bodies. Leaves: the quads of a static document, or stream events and what
could not be read as one. `records.py` writes events back as Kafka records.
"""

from sparqlwatch.connectors.rdf.documents import document_quads, load_document
from sparqlwatch.connectors.rdf.events import EventFile, parse_body
from sparqlwatch.connectors.rdf.formats import Format, named_format
from sparqlwatch.connectors.rdf.kafka_records import Record, RecordParser
from sparqlwatch.connectors.rdf.records import RECORD_MEDIA_TYPE, encode_event, split_event

__all__ = [
    "RECORD_MEDIA_TYPE",
    "EventFile",
    "Format",
    "Record",
    "RecordParser",
    "document_quads",
    "encode_event",
    "load_document",
    "named_format",
    "parse_body",
    "split_event",
]
