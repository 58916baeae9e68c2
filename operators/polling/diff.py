"""Diff, by input: holds each clause's last answer once, and sends its readers the difference.

Law: the loads and changes sent for an operand always add up to one complete answer. A failed poll changes no row.
Static rows take the same way, as an answer that never changes.
"""

from collections import Counter
from collections.abc import Collection
from itertools import chain

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.plan import Operand
from sparqlwatch.model.provenance import token
from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import TRUE, iri
from sparqlwatch.operators.polling.concatenations import as_held
from sparqlwatch.operators.polling.messages import Answer, Failure, Forget, Subscribe, ToDiff, as_stored
from sparqlwatch.operators.polling.snapshot import Snapshot
from sparqlwatch.operators.routing.messages import Release, Update
from sparqlwatch.operators.runtime.packed import AnyRows, packed
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage

_STATIC = ""
"""The endpoint of static rows."""


class _Source(Struct):
    """One endpoint of the clause. One that is not `polled` is kept only while the input has readers."""

    polled: bool = True
    dependent: bool = False
    answered: bool = False
    failure: str | None = None
    missed: bool = False
    """An answer was lost here, so only a whole one can follow it."""


_Readers = dict[str, tuple[Operand, int]]
"""The operands of one family by id, each with its number of queries."""


class Diff(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._families: dict[str, _Readers] = dict(context.store.items("family", _Readers))
        self._sources: dict[str, _Source] = dict(context.store.items("source", _Source))
        self._snapshots = {endpoint: self._open(endpoint) for endpoint in self._sources}

    def on_message(self, message: ToDiff) -> None:
        match message:
            case Subscribe() if message.queries > 0:
                self._subscribe(message)
            case Subscribe():
                self._unsubscribe(message)
            case Answer():
                self._answer(message)
            case Failure():
                self._fail(message)
            case Forget(endpoint) if endpoint in self._sources:
                self._forget(endpoint)

    def on_abort(self, message: ToDiff, cause: str) -> None:
        if isinstance(message, Answer):
            self._replace(Failure(message.clause, message.endpoint, message.time, cause), None, cause)
            self._save(message.endpoint, replace(self._sources[message.endpoint], missed=True))

    def _subscribe(self, message: Subscribe) -> None:
        if message.rows is not None and _STATIC not in self._sources:
            self._save(_STATIC, _Source(polled=False, answered=True))
            self._snapshots[_STATIC].replace([row for row, copies in message.rows for _ in range(copies)], None)
        readers = self._families.setdefault(message.family, {})
        new = [operand for operand in message.operands if operand.id not in readers]
        for operand in message.operands:
            readers[operand.id] = (operand, readers.get(operand.id, (operand, 0))[1] + 1)
        self.context.store.put("family", message.family, readers)
        if not new:
            return
        loads = []
        if (message.clause and message.clause.dependent) or any(s.answered for s in self._sources.values()):
            rows = packed(chain.from_iterable(snapshot.contents() for snapshot in self._snapshots.values()))
            loads = [(operand, self._for_operand(operand, rows)) for operand in new]
        failures = self._failures()
        if loads or failures:
            self.context.send(Stage.ROUTE, message.family, Update(self.context.key, loads=loads, failures=failures))

    def _unsubscribe(self, message: Subscribe) -> None:
        readers = self._families[message.family]
        for operand in message.operands:
            readers[operand.id] = (operand, readers[operand.id][1] - 1)
        released = [name for name, (_, queries) in readers.items() if not queries]
        for name in released:
            del readers[name]
        if released or not readers:
            self.context.send(Stage.ROUTE, message.family, Release(self.context.key, released, last=not readers))
        if readers:
            self.context.store.put("family", message.family, readers)
            return
        del self._families[message.family]
        self.context.store.delete("family", message.family)
        if not self._families:
            for endpoint in [endpoint for endpoint, source in self._sources.items() if not source.polled]:
                self._drop(endpoint)

    def _answer(self, answer: Answer) -> None:
        clause, endpoint, rows = answer.clause, answer.endpoint, answer.rows
        if answer.gone is not None and self._sources[endpoint].missed:
            return
        if clause.concatenated and endpoint in self._snapshots:
            rows = as_held(rows, self._snapshots[endpoint].rows(), clause)
        if clause.dependent:
            keys = dict.fromkeys((*_key_row(clause, key), iri(endpoint), TRUE) for key in answer.keys)
            rows = packed(chain(as_stored(rows, clause, endpoint), keys), weighted=False)
        self._replace(answer, rows, failure=None)

    def _fail(self, failure: Failure) -> None:
        """SERVICE SILENT gives one empty solution in place of a failure, unless there is an earlier answer to keep."""
        clause, endpoint = failure.clause, failure.endpoint
        source = self._sources.get(endpoint, _Source())
        rows = None
        if clause.silent and clause.dependent:
            held = self._snapshots[endpoint].contents() if endpoint in self._snapshots else ()
            counts = Counter({row[:-1]: weight for row, weight in held})
            for key in failure.keys:
                row = (*_key_row(clause, key), iri(endpoint))
                if (*row, TRUE) not in counts:
                    counts[*row, TRUE] = counts[*row, None] = 1
            rows = list(counts.elements())
        elif clause.silent and not source.answered:
            rows = [(None,) * len(clause.variables)]
        self._replace(failure, rows, failure.message)

    def _replace(self, poll: Answer | Failure, rows: Collection[Row] | None, failure: str | None) -> None:
        old = self._sources.get(poll.endpoint, _Source(polled=False))
        source = _Source(True, poll.clause.dependent, old.answered or rows is not None, failure)
        source.missed = old.missed and rows is None
        if source != old:
            self._save(poll.endpoint, source)
        snapshot, seen = self._snapshots[poll.endpoint], token(poll.endpoint, poll.time)
        gone = poll.gone if isinstance(poll, Answer) else None
        change: AnyRows = []
        if rows is not None:
            change = snapshot.replace(rows, seen) if gone is None else snapshot.update(gone, rows, seen)
        first = source.answered and not old.answered and not source.dependent
        self.context.count("changed_rows", len(change))
        if change or first or failure != old.failure:
            advice = {poll.endpoint: poll.advice} if isinstance(poll, Answer) and poll.advice else {}
            self._broadcast(change, first, advice)

    def _forget(self, endpoint: str) -> None:
        """The rows stay while a family reads them, as a new query may have loaded them before polling starts again."""
        source = self._sources[endpoint]
        if source.dependent:
            change = self._snapshots[endpoint].replace([], None)
            self._drop(endpoint)
            self._broadcast(change, first=False, advice={})
        elif self._families:
            source.polled = False
            self._save(endpoint, source)
        else:
            self._drop(endpoint)

    def _broadcast(self, change: AnyRows, first: bool, advice: dict[str, str]) -> None:
        failures = self._failures()
        by_provenance: dict[bool, AnyRows] = {}
        for family, readers in self._families.items():
            update = Update(self.context.key, failures=failures, advice=advice)
            for operand, _ in readers.values():
                if operand.provenance not in by_provenance:
                    by_provenance[operand.provenance] = self._for_operand(operand, change)
                if first:
                    update.loads.append((operand, by_provenance[operand.provenance]))
                elif change:
                    update.changes[operand.id] = by_provenance[operand.provenance]
            self.context.send(Stage.ROUTE, family, update)

    def _for_operand(self, operand: Operand, rows: AnyRows) -> AnyRows:
        """Static rows have their tokens already."""
        if operand.provenance and _STATIC not in self._sources:
            return rows
        return packed((row[:-1], weight) for row, weight in rows)

    def _failures(self) -> dict[str, str]:
        return {endpoint: source.failure for endpoint, source in self._sources.items() if source.failure is not None}

    def _open(self, endpoint: str) -> Snapshot:
        return Snapshot(self.context.store, f"rows/{fingerprint(endpoint)[:16]}")

    def _save(self, endpoint: str, source: _Source) -> None:
        self._sources[endpoint] = source
        self.context.store.put("source", endpoint, source)
        if endpoint not in self._snapshots:
            self._snapshots[endpoint] = self._open(endpoint)

    def _drop(self, endpoint: str) -> None:
        del self._sources[endpoint]
        self._snapshots.pop(endpoint).clear()
        self.context.store.delete("source", endpoint)


def _key_row(clause: Clause, key: Row) -> Row:
    values = dict(zip(clause.bound, key, strict=True))
    return tuple(values.get(column) for column in range(len(clause.variables)))
