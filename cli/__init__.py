"""The `sparqlwatch` command."""
