"""What every stage runs on: keyed state, timers, messages and metrics. Only `flink.py` imports PyFlink.

Enters: a key's messages and timers, from Flink. Leaves: what the key's `Logic` sent, wrote and stored, all or nothing.

A *host* runs the keys of one stage in one subtask. A *journal* stores a large collection as a list of its changes.
A *long call* runs on another thread, a *transfer* takes its rows to the next stage, and an *inbox* holds what waits.
"""
