"""Generators and replays of test data, and a local SPARQL server to hold it.

Enters: a seed and a size, or public CSV files. Leaves: RDF, updates and queries, the same for the same input.
"""
