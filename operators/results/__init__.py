"""The result stage sums the buckets and finishes the algebra, and the publish stage numbers the events.

Enters: each bucket's outcomes. Leaves: events, reports of each query's state, snapshots for late readers, and the
keys that a bind join wants polled.

A *recipient* is one of the queries that share a plan's result. A *body* is an event before it has a recipient's
variable names and `seq`.
"""
