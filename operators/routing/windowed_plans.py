"""The route stage's part for a family with windows: from what its windows give, to steps and notices.

A plan reaches the family twice, in either order: from the share stage, and as a member from the match stage. It starts
when it has come both ways and its other inputs are loaded, and stops when it leaves either way.
"""

from collections.abc import Iterable

from sparqlwatch.model import trees
from sparqlwatch.model.plan import Subplan
from sparqlwatch.operators.join.messages import Step
from sparqlwatch.operators.results.messages import Activate, End, Regroup, Status
from sparqlwatch.operators.routing.migration import Backlog
from sparqlwatch.operators.routing.plan_table import PlanEntry, PlanTable
from sparqlwatch.operators.routing.source_states import SourceStates
from sparqlwatch.operators.routing.steps import StepSender
from sparqlwatch.operators.runtime.stage import Context
from sparqlwatch.operators.windows.group import Member
from sparqlwatch.operators.windows.messages import Begin, Changed, FromWindows, Health, Moved, Slides
from sparqlwatch.operators.windows.windows import Windows


class WindowedPlans:
    def __init__(
        self, context: Context, windows: Windows, table: PlanTable, sources: SourceStates, steps: StepSender
    ) -> None:
        self._context, self._table, self._sources, self._steps = context, table, sources, steps
        self._windows = windows
        rows = self._windows.restore()
        if len(table.plans) == 1 and (entry := next(iter(table.plans.values()))).windowed:
            steps.start_prefilters(table.plan(entry.id))
            if (
                steps.prefilters
                and entry.active
                and (member := self._windows.member(entry.id))
                and member.group is not None
            ):
                steps.add(Step(loads={operand: rows.get(operand, []) for operand in steps.prefilters.probed()}))

    def entry(self, name: str) -> PlanEntry | None:
        """The plan of the member with this name."""
        plans = self._table.plans
        return next(iter(plans.values()), None) if name == self._context.key else plans.get(name)

    def attach(self, entry: PlanEntry) -> None:
        others = len(self._windows.members) - bool(member := self._windows.member(entry.id))
        if others or len(self._table.plans) > 1 or self._table.operands or (member and member.group):
            self._steps.share()
        self._steps.start_prefilters(self._table.plan(entry.id))
        if member:
            self._tell(entry, member)

    def begin(self, message: Begin) -> PlanEntry | None:
        name, members = message.layout.plan, self._windows.members
        if name in members:
            return None
        if members or len(self._table.plans) > (name in self._table.plans):
            self._steps.share()
        self._windows.begin(message)
        if entry := self.entry(name):
            self._tell(entry, members[name])
        return entry

    def start(self, entry: PlanEntry) -> None:
        """Its other inputs are loaded."""
        member = self._windows.member(entry.id)
        if member is None or (member.group is None and not member.ended):
            return
        subplans = self._table.activate(entry)
        self._table.read_windows(entry, member.operands().values())
        self._steps.add(Step(install=_reading(member, subplans), notices=[Activate(entry.id, member.group or 0)]))
        self.follow(Backlog(self._context.store))
        self.follow([Changed([member.layout.plan])] if member.ended else self._windows.activate(member))

    def detach(self, entry: PlanEntry) -> None:
        self._steps.stop_prefilters()
        Backlog(self._context.store).clear()
        if member := self._windows.member(entry.id):
            self.follow(self._windows.withdraw(member))

    def leave(self, member: Member) -> None:
        self.follow(self._windows.withdraw(member))
        self._windows.leave(member)
        if not self._windows.members:
            self._sources.forget_streams()

    def set_health(self, health: Health) -> None:
        before = [(entry, self._sources.failures(entry)) for entry in self._table.plans.values()]
        self._sources.set_stream(health)
        if health.state == "error":
            self.follow([self._windows.fail(health.source, health.message)])
        else:
            self._steps.notify(*(status for entry, known in before for status in self._sources.changes(entry, known)))

    def follow(self, outputs: Iterable[FromWindows]) -> None:
        for output in outputs:
            match output:
                case Slides():
                    for slide in output.slides:
                        self._steps.add(Step({**slide.changes}, window_end=slide.end, group=output.group))
                    self._steps.flush()
                case Changed(names):
                    for name in names:
                        if entry := self.entry(name):
                            self._tell(entry, self._windows.members[name])
                case Moved():
                    self._move(output)

    def _tell(self, entry: PlanEntry, member: Member) -> None:
        if member.error:
            self._steps.notify(Status(entry.id, "error", *member.error))
        elif member.ended and entry.active:
            if entry.polled:
                self._steps.open_prefilters()  # Ended windows cannot give rows back, and a poll may bring a partner.
            else:
                self._steps.notify(End(entry.id))
        elif member.reading:
            self._steps.notify(Status(entry.id, "live"), *self._sources.changes(entry, {}))

    def _move(self, moved: Moved) -> None:
        step, before = Step(loads={**moved.loads}), list[str]()
        for name in moved.plans:
            member = self._windows.members[name]
            before += self._table.read_windows(self._table.plans[name], member.operands().values())
            step.replace += _reading(member, self._table.plan(name).subplans)
            step.notices.append(Regroup(name, member.group or 0))
        self._steps.add(step)
        self._steps.add(Step(loads={name: [] for name in self._table.drop_unused(before)}))


def _reading(member: Member, subplans: Iterable[Subplan]) -> list[Subplan]:
    """The subplans over the operands of the member's group."""
    names = {name: operand.id for name, operand in member.operands().items()}
    return [Subplan(subplan.id, trees.renamed(subplan.node, names)) for subplan in subplans]
