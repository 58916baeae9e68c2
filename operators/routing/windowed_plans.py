"""The route stage's part for a family with windows: from what its windows give, to steps and notices.

A plan reaches the family twice, in either order: from the share stage, and as a member from the admit stage. It starts
when it has come both ways and its other inputs are loaded, and stops when it leaves either way.
"""

from collections.abc import Iterable

from sparqlwatch.model import trees
from sparqlwatch.model.plan import Subplan
from sparqlwatch.operators.join.messages import Step
from sparqlwatch.operators.results.messages import Activate, End, Regroup, Status
from sparqlwatch.operators.routing.migration import take_backlog
from sparqlwatch.operators.routing.plan_table import PlanEntry, PlanTable
from sparqlwatch.operators.routing.source_states import SourceStates
from sparqlwatch.operators.routing.steps import StepSender
from sparqlwatch.operators.runtime.stage import Context
from sparqlwatch.operators.windows.group import Member
from sparqlwatch.operators.windows.messages import Begin, Changed, FromWindows, Moved, Slides
from sparqlwatch.operators.windows.windows import Windows


class WindowedPlans:
    def __init__(
        self, context: Context, windows: Windows, table: PlanTable, sources: SourceStates, steps: StepSender
    ) -> None:
        self._context, self._table, self._sources, self._steps = context, table, sources, steps
        self._windows = windows

    def attach(self, entry: PlanEntry) -> None:
        if member := self._windows.members.get(entry.id):
            self._tell(entry, member)

    def begin(self, message: Begin) -> PlanEntry | None:
        if (name := message.layout.plan) in self._windows.members:
            return None
        self._windows.begin(message)
        if entry := self._table.plans.get(name):
            self._tell(entry, self._windows.members[name])
        return entry

    def start(self, entry: PlanEntry) -> None:
        """Its other inputs are loaded."""
        member = self._windows.members.get(entry.id)
        if member is None or (member.group is None and not member.ended):
            return
        first, *earlier_slides = take_backlog(self._context.store, has_windows=member.group is not None)
        first.install = _reading(member, self._table.activate(entry))
        first.notices = [Activate(entry.id, member.group or 0)]
        self._read_windows(entry, member, first)
        for step in (first, *earlier_slides):
            self._steps.add(step)
        self.follow([Changed([entry.id])] if member.ended else self._windows.activate(member))

    def detach(self, entry: PlanEntry) -> None:
        self._steps.prefilters.stop(entry.id)
        take_backlog(self._context.store, has_windows=False)
        if member := self._windows.members.get(entry.id):
            self.follow(self._windows.withdraw(member))

    def leave(self, member: Member) -> None:
        self._steps.prefilters.stop(member.layout.plan)
        self.follow(self._windows.withdraw(member))
        self._windows.leave(member)
        if not self._windows.members:
            self._sources.forget_streams()

    def follow(self, outputs: Iterable[FromWindows]) -> None:
        for output in outputs:
            match output:
                case Slides():
                    for slide in output.slides:
                        self._steps.add(Step(window_end=slide.end, group=output.group, moves=slide.moves))
                    self._steps.flush()
                case Changed(names):
                    for name in names:
                        if entry := self._table.plans.get(name):
                            self._tell(entry, self._windows.members[name])
                case Moved():
                    self._move(output)

    def _tell(self, entry: PlanEntry, member: Member) -> None:
        if member.error:
            self._steps.notify(Status(entry.id, "error", *member.error))
        elif member.ended and entry.active:
            if entry.polled:
                self._steps.prefilters.stop(
                    entry.id
                )  # The probers are about to forget, and a poll may bring a partner.
            else:
                self._steps.notify(End(entry.id))
        elif member.reading:
            self._steps.notify(Status(entry.id, "live"), *self._sources.changes(entry, {}))

    def _move(self, moved: Moved) -> None:
        step, before = Step(), list[str]()
        for name in moved.plans:
            member = self._windows.members[name]
            before += self._read_windows(self._table.plans[name], member, step)
            step.replace += _reading(member, self._table.plan(name).subplans)
            step.notices.append(Regroup(name, member.group or 0))
        self._steps.add(step)
        self._steps.add(Step(loads={name: [] for name in self._table.drop_unused(before)}))

    def _read_windows(self, entry: PlanEntry, member: Member, step: Step) -> tuple[str, ...]:
        """The step makes the tables that are new. Gives those that it read before."""
        step.tables += [table for table in member.tables() if table.name not in self._table.operands]
        return self._table.read_windows(entry, member.operands().values())


def _reading(member: Member, subplans: Iterable[Subplan]) -> list[Subplan]:
    """The subplans over the operands of the member's group."""
    names = {name: operand.id for name, operand in member.operands().items()}
    return [Subplan(subplan.id, trees.renamed(subplan.node, names)) for subplan in subplans]
