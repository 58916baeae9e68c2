"""The windows of one query, which the route stage slides.

Enters: matched events in any order, with each stream's watermark. Leaves: slides, in the order of event time.

A *frame* is one window. The *timeline* moves all of a query's frames together, and a *slide* is the change of their
rows from one closing to the next.
"""
