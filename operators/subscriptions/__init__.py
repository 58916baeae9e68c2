"""Subscriptions: queries that are matched against each event of a stream by itself."""

from sparqlwatch.operators.subscriptions.subscriptions import Subscriptions

__all__ = ["Subscriptions"]
