"""The first stages: intake checks a command, register tracks each query id, and share counts equal queries.

Enters: the records of the commands topic. Leaves: a message to each stage that must start or stop work for a query.

An *epoch* tells a registration from earlier ones with the same id.
"""
