"""The outside world: SPARQL endpoints, Kafka, RDF files and formats."""
