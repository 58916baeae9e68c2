"""Flink configuration profiles."""
