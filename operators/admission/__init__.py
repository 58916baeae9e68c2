"""The admit stage does for a stream what takes all its splits: it keeps event time, and serves the subscriptions.

Enters: from each split, its state and what it has read, but no rows. Leaves: for the route stage, which events are in
time for each windowed query, with a watermark; for the publish stage, the matches of subscriptions.

A *listener* is one family of windowed queries on one stream. Each of its queries goes by an event-time clock that began
with it, and which refuses late events.
"""
