"""Federated monitoring: MonARCh's templates on three Oxigraph servers, through a service and Kafka."""
