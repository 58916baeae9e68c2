"""Subscriptions: queries that are matched against each event of a stream by itself.

Each split evaluates them on its whole events. The admit stage assembles the others, and sends each match once.

Enters: registrations, and events or parts of events. Leaves: `match` and `status` events, for the publish stage.

A *need* is a triple that a subscription requires of an event, and a *link* is a set of needs of which one must be
met. Chained matching follows the links one by one. An *assembly* is an event whose parts are still arriving.
"""

from sparqlwatch.operators.subscriptions.entries import ENTRIES, Entry
from sparqlwatch.operators.subscriptions.split import Evaluated, SplitSubscriptions, only_parts
from sparqlwatch.operators.subscriptions.subscriptions import Subscriptions

__all__ = ["ENTRIES", "Entry", "Evaluated", "SplitSubscriptions", "Subscriptions", "only_parts"]
