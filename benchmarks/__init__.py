"""Benchmark suites and their baselines.

Enters: generated data, and which cases to run. Leaves: figures as Markdown, JSON and plots, from runs whose results
equal the baseline's.
"""
