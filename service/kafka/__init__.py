"""The service's side of Kafka, and the local broker.

Enters: commands and published events to write, and the records of the job's topics. Leaves: the registry of queries,
replies of the job, and each reader's events in order.

A *follower* reads topics on a thread. The *dispatcher* hands the events of one follower to all readers.
"""
