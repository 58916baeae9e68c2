"""Flink's configuration: a profile for a local cluster and one for a standalone cluster.

Nothing enters. `jobs/launcher.py` and `jobs/distribution.py` hand these files to Flink.
"""
