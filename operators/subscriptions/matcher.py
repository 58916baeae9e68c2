"""Finds and evaluates the subscriptions that a whole event matches, and renders their notices.

Plans stay encoded in the store. One is decoded when an event meets all its links, and few are kept compiled.
"""

import sys

import mmh3
from msgspec import Struct

from sparqlwatch.model.marked_events import MarkedEvent
from sparqlwatch.model.plain_quads import triple_lines
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.circuit import CircuitError
from sparqlwatch.operators.results import render
from sparqlwatch.operators.results.messages import Body
from sparqlwatch.operators.runtime.stage import Context
from sparqlwatch.operators.subscriptions.entries import ENTRIES, Entry, Member, stored_entry
from sparqlwatch.operators.subscriptions.evaluation import Evaluator, Program, plain_name
from sparqlwatch.operators.subscriptions.facts import Facts
from sparqlwatch.operators.subscriptions.index import Index
from sparqlwatch.operators.subscriptions.notices import Form, notice


class Notices(Struct, array_like=True):
    """What one event gives the subscriptions of one kind of matching. Its copies have the same `digest`.

    By epoch, `matched` has a place in `bodies`, and `failed` a message.
    """

    digest: bytes
    bodies: list[Body] = []
    matched: dict[str, int] = {}
    failed: dict[str, str] = {}


class Matcher:
    """It starts with the stored entries. Its owner stores and deletes them."""

    def __init__(self, context: Context) -> None:
        self._context, self._evaluator = context, Evaluator(context.settings.limits)
        self._source = ""
        self.members: dict[int, Member] = {}
        self.whole, self.chained = Index(settled=False), Index(settled=True)
        entry: Entry
        for _, entry in context.store.items(ENTRIES, Entry):
            self.add(entry)

    def add(self, entry: Entry) -> None:
        member, self._source = entry.member, entry.source
        member.plan = sys.intern(member.plan)
        self.members[member.number] = member
        if not member.failed:
            self.index_of(member).add(member.number, entry.links)

    def remove(self, number: int) -> None:
        if member := self.members.pop(number, None):
            self._evaluator.forget(member.plan)
            self.index_of(member).remove(number)

    def index_of(self, member: Member) -> Index:
        return self.chained if member.matching == "csma" else self.whole

    def match(self, event: StreamEvent, facts: Facts, index: Index) -> Notices | None:
        return self.evaluate(event, numbers) if index and (numbers := index.matches(facts)) else None

    def evaluate(self, event: StreamEvent, numbers: list[int]) -> Notices | None:
        """These subscriptions all have the same kind of matching. One that fails is not evaluated again."""
        members = [member for number in numbers if (member := self.members.get(number)) and not member.failed]
        notices, limit = Notices(b""), self._context.settings.limits.message_bytes
        solutions: dict[str, list[render.Line] | CircuitError] = {}
        places: dict[tuple[str, Form, int], int] = {}
        for member in members:
            if member.plan not in solutions:
                solutions[member.plan] = self._solve(member, event)
            lines = solutions[member.plan]
            if isinstance(lines, CircuitError):
                member.failed, notices.failed[member.epoch] = True, f"on the event {plain_name(event)}: {lines}"
                self.index_of(member).remove(member.number)
            elif lines:
                kind = (member.plan if member.form == "bindings" else "", member.form, member.name_bytes)
                if kind not in places:
                    places[kind] = len(notices.bodies)
                    notices.bodies.append(notice(event, lines, *kind[1:], limit))
                notices.matched[member.epoch] = places[kind]
        if not (notices.matched or notices.failed):
            return None
        time = event.time if not isinstance(event, MarkedEvent) or event.timed else None
        notices.digest = digest(members[0].matching, event.name, str(time), *sorted(set(triple_lines(event.quads))))
        return notices

    def _solve(self, member: Member, event: StreamEvent) -> list[render.Line] | CircuitError:
        def load() -> Program:
            return stored_entry(self._context.store, member).program

        self._context.count("subscription_evaluations")
        try:
            return self._evaluator.solutions(member.plan, load, event, self._source, self._context.now())
        except CircuitError as error:
            return error


def digest(*parts: str) -> bytes:
    return mmh3.hash_bytes("\n".join(parts))
