"""Windows over streams, from files and from Kafka.

Enters: LUBM and the Aarhus sensors. Leaves: throughput, beside that of engines that evaluate each window afresh.
"""
