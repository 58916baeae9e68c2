"""The match stage reads a stream once, for all its queries.

Enters: which queries read the stream, and batches of events from a `Reader`. Leaves: for the route stage, the rows
that each windowed query's patterns match, with a watermark; for the publish stage, the matches of subscriptions.

A *listener* is one family of windowed queries on one stream. Each of its queries goes by an event-time clock that began
with it, and which refuses late events.
"""
