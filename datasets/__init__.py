"""Seeded generators and replays of test data."""
