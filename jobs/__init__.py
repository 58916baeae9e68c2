"""The Flink topology, and the ways to start it."""
