"""Delivery of events to webhooks, chat and mail, other stores and Kafka topics.

Enters: the changes topic, where an event names its destinations. Leaves: requests and records, in each query's order
and at least once. Each destination has a thread and a place in the topic of its own, so none waits for another.

A *sender* turns events into what its kind of destination takes. A *mark* is the last event of a query that it has had.
"""
