"""Triple patterns, matched through an index. Windows and subscriptions both use it.

Enters: patterns, and a stream event. Leaves: the rows of each pattern that the event matches.
"""
