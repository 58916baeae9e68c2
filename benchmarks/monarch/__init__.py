"""Federated monitoring: MonARCh's templates on three Oxigraph servers, through a service and Kafka.

Enters: a template and a number of queries. Leaves: times and memory, beside those of running each query again.
"""
