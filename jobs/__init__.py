"""The Flink topology, and the ways to start it.

Enters: settings, and a transport for commands and records, which is Kafka or the parent process. Leaves: a running
job. `prepare.py` makes the registrations that it takes.
"""
