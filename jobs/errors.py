"""Failures of the machinery, as opposed to a user's mistakes."""


class JobError(Exception):
    """Flink could not be started, or has stopped."""
