"""The outside world: SPARQL endpoints, Kafka, Maven, and files of RDF and settings.

Enters: bytes, from networks and files. Leaves: rows, stream events and settings, or an error that names the place
and the cause.
"""
