"""The route stage puts all the changes of a family into one order, and partitions them.

Enters: queries that come and go, changes of polled inputs, and the times of stream events. Leaves: steps, for each
bucket of the join stage, and Bloom filters, for the probers.

A *load* is all the rows of an operand, in place of any before. A *hot key* has so many rows that they are spread.
"""
