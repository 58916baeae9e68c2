"""The fault run: data changes and events are published while parts of a real deployment fail.

Enters: a number of faults, and a seed. Leaves: the time of each recovery, or a `Violation` of a guarantee.
"""
