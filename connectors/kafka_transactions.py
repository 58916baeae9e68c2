"""What Kafka still knows of the job's transactions."""

import time
from contextlib import closing
from typing import Any

from kafka.errors import KafkaError, TransactionalIdNotFoundError

from sparqlwatch.connectors.kafka import Unreachable, admin
from sparqlwatch.model.settings import KafkaSettings

PREFIX = "sparqlwatch"
_POOL = [f"{PREFIX}-0-{number}" for number in range(4)]
"""The ids that Flink's one writer takes in turn."""
_LOADING_SECONDS = 30


def forgotten(settings: KafkaSettings) -> bool:
    """True only if Kafka says that it has none of the ids, as after a week without use. In doubt it is false."""
    try:
        with closing(admin(settings)) as client:
            deadline = time.monotonic() + _LOADING_SECONDS
            return all(_unknown(client, name, deadline) for name in _POOL)
    except Unreachable:
        return False


def _unknown(client: Any, name: str, deadline: float) -> bool:
    while True:
        try:
            client.describe_transactions([name])
        except TransactionalIdNotFoundError:
            return True
        except KafkaError as error:
            # A broker that has just started is still loading its transactions.
            if error.retriable and time.monotonic() < deadline:
                time.sleep(0.2)
                continue
        return False
