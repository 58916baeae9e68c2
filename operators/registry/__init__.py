"""The first stages: intake checks a command, inventory lists all queries, register tracks each one, and share counts
those that are equal.

Enters: the records of the commands topic. Leaves: a message to each stage that must start or stop work for a query.

An *epoch* tells a registration from earlier ones with the same id.
"""
