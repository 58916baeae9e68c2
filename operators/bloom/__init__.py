"""Bloom prefilters keep rows that cannot match yet out of the shuffle and the join.

A *builder*, in the route stage, puts the join keys of a selective operand into filters. A *prober*, beside each split
of a stream, gets only those filters, and holds back the rows that they reject.

Enters: at a builder, the hashes of keys; at a prober, batches of rows. Leaves: rows, for the buckets.
"""
