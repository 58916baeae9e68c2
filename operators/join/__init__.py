"""The join stage: one bucket of a parallel hash join.

Enters: steps, with this bucket's share of the polled rows, and from the splits of streams its share of theirs. Leaves:
for the result stage, one outcome for each step, with the change of each subplan.
"""
