"""Clauses that are polled together, with one schedule. A clause that is polled alone is a batch of one."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.merging import Template
from sparqlwatch.model.plan import PollInterval
from sparqlwatch.model.terms import Term, is_iri
from sparqlwatch.operators.polling.client import Version
from sparqlwatch.operators.polling.merging import Alone, ByConstants, ByFilters, ByKeys, Member, Request
from sparqlwatch.operators.polling.merging.filters import most_rows, shared_form
from sparqlwatch.operators.polling.scheduler import History
from sparqlwatch.operators.polling.tasks import Task

_GROWTH = 4
_MOST_PATIENCE = 256


class Limit(Struct, array_like=True):
    """How many members a batch may have since a request of it has failed. It grows again as polls succeed.

    Where the size itself is what fails, growing fails again. Each time, it then waits twice as many polls.
    """

    members: int
    patience: int = 1
    waited: int = 0
    grown: bool = False

    def after_failure(self, members: int) -> "Limit":
        return Limit(members, min(self.patience * (2 if self.grown else 1), _MOST_PATIENCE))

    def after_success(self, most: int) -> "Limit | None":
        if self.waited + 1 < self.patience:
            return Limit(self.members, self.patience, self.waited + 1, self.grown)
        return Limit(self.members * _GROWTH, self.patience, 0, True) if self.members < most * _GROWTH else None


class Record(Struct, array_like=True):
    """What is stored of a batch. Each member stores that it is one."""

    history: History
    version: Version = Version()
    limit: Limit | None = None
    narrow_load: float | None = None
    """Set if a wider query is asked: what each member took of the endpoint's allowance without it."""


@dataclass(slots=True, eq=False)
class Batch:
    """Its members have one `kind`, and so one interval."""

    name: str
    kind: Hashable
    interval: PollInterval
    record: Record
    members: dict[str, Task] = field(default_factory=dict)
    newcomers: set[str] = field(default_factory=set)
    """The members that have joined since its last answer."""
    woken: set[str] = field(default_factory=set)
    """The members that a feed wants polled."""
    running: bool = False
    not_before: int = 0
    """For its first poll."""
    request: Request | None = None
    outdated: bool = True
    """Its members have changed since the `request` was made."""
    least_rows: int = 0
    """What its members are known to have between them, before they have been answered."""

    @property
    def is_wide(self) -> bool:
        return self.record.narrow_load is not None

    @property
    def is_resting(self) -> bool:
        """Whether it waits for its next poll, and the last went well."""
        history = self.record.history
        return not (self.running or history.prompt or history.failures or history.unconfirmed)

    @property
    def own_rows(self) -> int:
        """Those of its members' last answers together."""
        return sum(task.told.summary.rows for task in self.members.values() if task.told.summary)

    def history_for_part(self, prompt: bool) -> History:
        """For some of its members that leave it. Their request is another, so its cost is not known."""
        return replace(self.record.history, prompt=prompt, costs=())

    def make_request(self, block_size: int) -> Request:
        if self.request is None or self.outdated:
            self.request, self.outdated = self._request(block_size), False
        return self.request

    def _request(self, block_size: int) -> Request:
        members = [Member(task.clause, task.keys, task.keys_digest) for task in self.members.values()]
        if self.is_wide:
            most = most_rows(max(self.own_rows, self.least_rows), len(members))
            return ByFilters(members, most, self.request if isinstance(self.request, ByFilters) else None)
        if len(members) == 1:
            return Alone(members[0])
        return ByKeys(members, block_size) if members[0].clause.bound else ByConstants(members)


def kind_of(task: Task, merge: bool, merges_literals: bool) -> Hashable:
    """Tasks of one kind can be asked for in one request."""
    clause, template = task.clause, task.clause.template
    if merge and clause.bound and all(map(all, task.keys)):
        form = shared_form(clause)
        return task.interval, form.text, form.values_at, form.bound
    if merge and template:
        literals = () if merges_literals else literals_of(template)
        return task.interval, template.parts, template.variables, template.names, template.otherwise, literals
    return task.interval, clause.id


def literals_of(template: Template) -> tuple[str | None, ...]:
    """Its constants, with None for each IRI."""
    return tuple(None if is_iri(each) else each for each in template.constants)


def wide_kind_of(task: Task, merge: bool) -> Hashable | None:
    """Tasks of one wide kind can be answered from one wider query."""
    wider = task.clause.wider
    if merge and wider and not wider.needs_keys and all(_is_sure(term) for key in task.keys for term in key):
        return task.interval, "wider", wider.text
    return None


def _is_sure(key: Term | None) -> bool:
    """Whether it matches here what it would in a block. Some stores match a typed literal by its value."""
    return key is not None and "^^" not in key
