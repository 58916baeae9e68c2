"""Subscriptions: queries that are matched against each event of a stream by itself. They run in the admit stage.

Enters: registrations, and events or parts of events. Leaves: `match` and `status` events, for the publish stage.

A *need* is a triple that a subscription requires of an event, and a *link* is a set of needs of which one must be
met. Chained matching follows the links one by one. An *assembly* is an event whose parts are still arriving.
"""

from sparqlwatch.operators.subscriptions.subscriptions import Subscriptions

__all__ = ["Subscriptions"]
