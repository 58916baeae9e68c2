"""The windows of a family, which the route stage slides.

Enters: the times of events in any order, with each stream's watermark. Leaves: slides, in the order of event time.

A *frame* is one window. A *timeline* moves all the frames of a query together, and a *slide* is what enters and leaves
them from one closing to the next. A *group* is the plans, its *members*, whose windows hold the same events. They have
one timeline, and in the buckets one table for each pattern that they have in common.
"""
