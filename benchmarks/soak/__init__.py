"""The soak run: a service under a steady churn of queries, changes and readers, watched for anything that grows.

Enters: a duration. Leaves: samples of memory, disk, checkpoints, threads, open files and latency, and their slopes.
"""
