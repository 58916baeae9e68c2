"""Triple patterns, matched through an index. Windows and subscriptions both use it.

Enters: patterns, and a stream event or a batch of them. Leaves: the rows of each pattern that they match.

The *lines* of a batch are the numbers of its triples, through all its events.
"""
