"""Benchmark suites, their baselines and their reports."""
