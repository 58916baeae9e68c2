"""The poll stage asks endpoints, and the diff stage compares each answer with the one before.

Enters: which clauses to poll and how often, and which families read them. Leaves: for the route stage, the rows that
each clause gained and lost, and the endpoints that fail.

A *task* is one clause at one endpoint. A *batch* is the tasks that are asked for together, its *members*, and an
*attempt* is one poll of it. A *slot* is the period of an endpoint's budget. A *snapshot* is a clause's last complete
answer.
"""
