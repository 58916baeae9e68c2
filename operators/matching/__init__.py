"""The match stage reads one split of a stream, for all its queries.

Enters: which queries read the stream, and batches of events from a `Reader`. Leaves: the rows that windowed queries'
patterns match, for their buckets or their probers, and for the admit stage the events' times and text.

A *split* is some of a topic's partitions, or all of any other source.
"""
