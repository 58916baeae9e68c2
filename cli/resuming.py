"""`run --state-dir` and `run --once`: the job starts afresh, and its first result is told as a change from the last."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

import msgspec
from msgspec.structs import replace

from sparqlwatch.cli.console import say
from sparqlwatch.cli.differences import difference
from sparqlwatch.cli.told import OUTPUT, Told
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import OWN_SOURCE, Event, decode_event
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.settings import Settings
from sparqlwatch.service.destinations.sender import DeliveryError
from sparqlwatch.service.destinations.senders import open_sender

_STALE, _CHANGED = 3, 4
"""Exit statuses, which add up."""
_PAUSES = (1, 2, 0)
"""Seconds after each failed attempt to deliver."""


def check_resumable(registration: Registration, once: bool) -> None:
    plan, flag = registration.plan, "--once" if once else "--state-dir"
    if plan.streams or (plan.feed and not plan.feed.endpoint) or registration.report != "changes":
        raise UserError(
            f"{flag} is for plain queries over endpoints and --data. For streams and live graphs, use `serve`"
        )
    if once and any(isinstance(source, Clause) and source.confirm > 1 for source in plan.inputs):
        raise UserError("--confirm needs several polls, and --once makes one")


class Resuming:
    """`show` takes each message for the standard output."""

    def __init__(
        self, registrations: Sequence[Registration], folder: Path | None, once: bool, show: Callable[[bytes], object]
    ) -> None:
        self._once, self._show, self._to = once, show, {each.query: each.to for each in registrations}
        self._told = {each.query: Told(folder, each.query, each.epoch) for each in registrations}
        self._parts: dict[str, list[Event]] = {query: [] for query in self._told}
        self._firsts: dict[str, list[Event]] = {}
        self._begun: set[str] = set()
        self.stale: set[str] = set()
        self.has_changed = False
        for query, told in self._told.items():
            told.keep_readers([OUTPUT, *self._to[query]])
            self._tell(query)

    def take(self, message: bytes) -> str | None:
        """Gives a query that has now answered once, or failed to. Call `settle` once no more is on its way."""
        event = decode_event(message)
        query, told = event.query, self._told[event.query]
        self._parts[query].append(event)
        if not event.last:
            return None
        parts, self._parts[query] = self._parts[query], []
        if event.kind == "closed" or (self._once and query in self._begun):
            return None
        if event.state == "stale":
            self.stale.add(query)
        if self._once and event.kind in ("snapshot", "change"):
            self._firsts.setdefault(query, parts)
        elif self._once and event.state == "stale" and told.is_stale:
            say(f"{query} is still stale: {event.source}: {event.message}")
        elif event.kind == "snapshot" and query not in self._begun:
            self._begin(query, parts)
        else:
            self._add(query, parts)
        return query if self._once and (event.kind == "snapshot" or event.state == "stale") else None

    def settle(self, query: str) -> None:
        """With SERVICE SILENT, a failure follows the result that it has made."""
        if query in self._firsts and query not in self.stale | self._begun:
            self._begin(query, self._firsts.pop(query))
        self._begun.add(query)

    def exit_status(self, tells_change: bool) -> int:
        return _STALE * bool(self.stale) + _CHANGED * (tells_change and self.has_changed)

    def deliver(self, settings: Settings) -> bool:
        """Gives whether every destination has all that is for it. What one lacks goes with the next run."""
        return all([self._deliver(name, settings) for name in sorted({n for to in self._to.values() for n in to})])  # noqa: C419

    def _deliver(self, name: str, settings: Settings) -> bool:
        own = [self._told[query] for query, to in self._to.items() if name in to]
        with closing(open_sender(name, settings)) as sender:
            for parts in (parts for told in own for parts in told.untold(name)):
                sender.add(list(map(msgspec.json.encode, parts)))
            for pause in _PAUSES:
                try:
                    sender.send()
                except DeliveryError as error:
                    cause = error
                    time.sleep(pause)
                else:
                    for told in own:
                        told.note_told(name)
                    return True
        say(f"sparqlwatch: delivery to {name} failed: {cause}")
        return False

    def _begin(self, query: str, snapshot: list[Event]) -> None:
        told, last = self._told[query], snapshot[-1]
        self._begun.add(query)
        if told.is_stale and query not in self.stale:
            news = {"state": "live", "source": OWN_SOURCE, "message": "every source answers again"}
            self._add(query, [replace(last, kind="status", added=[], **news)])
        if not told.result.ready or told.result.vars != last.vars:
            self._add(query, snapshot)
            return
        removed, added = difference(
            told.result.entries, [entry for part in snapshot for entry in part.added], last.vars
        )
        if removed or added:
            self._add(query, [replace(last, kind="change", removed=removed, added=added)])

    def _add(self, query: str, parts: list[Event]) -> None:
        self._told[query].add(parts)
        self._tell(query)

    def _tell(self, query: str) -> None:
        for parts in self._told[query].untold(OUTPUT):
            self.has_changed |= parts[-1].kind != "status"
            for part in parts:
                self._show(msgspec.json.encode(part))
        self._told[query].note_told(OUTPUT)
