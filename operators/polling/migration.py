"""The poll state of release fd4679d, which had a schedule for each clause, as batches of one."""

from msgspec import Struct

from sparqlwatch.operators.polling.batch import Record
from sparqlwatch.operators.polling.batches import BATCHES
from sparqlwatch.operators.polling.client import Version
from sparqlwatch.operators.polling.scheduler import History
from sparqlwatch.operators.polling.summary import Summary
from sparqlwatch.operators.polling.tasks import TOLD, Told
from sparqlwatch.operators.runtime.state import Store


class _Progress(Struct, array_like=True):
    history: History
    keys: bytes | None = None
    summary: Summary | None = None
    version: Version = Version()


def migrate(store: Store) -> bool:
    """Gives whether the state was that release's."""
    found: list[tuple[str, _Progress]] = list(store.items("progress", _Progress))
    for number, (name, progress) in enumerate(found, 1):
        store.put(BATCHES, str(number), Record(progress.history, progress.version))
        store.put(TOLD, name, Told(str(number), progress.keys, progress.summary))
    store.clear("progress")
    return bool(found)
