"""What Kafka still knows of the job's transactions."""

import re
import time
from contextlib import closing
from typing import Any

from kafka.errors import KafkaError, TransactionalIdNotFoundError

from sparqlwatch.connectors.kafka import Unreachable, admin, producer
from sparqlwatch.model.settings import KafkaSettings

_POOL_SIZE = 4
"""How many ids Flink's one writer takes in turn, at the most."""
_LOADING_SECONDS = 30


def forgotten(settings: KafkaSettings) -> bool:
    """True only if Kafka says that it has none of the ids, as after a week without use. In doubt it is false."""
    pool = [f"{settings.prefix}-0-{number}" for number in range(_POOL_SIZE)]
    try:
        with closing(admin(settings)) as client:
            deadline = time.monotonic() + _LOADING_SECONDS
            return all(_unknown(client, name, deadline) for name in pool)
    except Unreachable:
        return False


def abort_open(settings: KafkaSettings) -> list[str]:
    """Abort the open transactions of the job, and name them. No job may be using them, or be about to commit them."""
    ours = re.compile(rf"{re.escape(settings.prefix)}-0-\d+")
    try:
        with closing(admin(settings)) as client:
            listed = client.list_transactions(state_filters=["Ongoing"]).values()
        names = [each.transactional_id for found in listed for each in found if ours.fullmatch(each.transactional_id)]
        for name in names:
            with closing(producer(settings, transactional_id=name)) as successor:
                successor.init_transactions()
    except KafkaError as error:
        raise Unreachable(f"cannot abort open transactions in Kafka at {settings.servers}: {error}") from None
    return names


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
