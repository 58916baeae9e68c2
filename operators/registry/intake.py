"""The entrance of the job: decodes a command record, checks it, and says which stage and key must get it."""

import re

from sparqlwatch.model import commands
from sparqlwatch.model.commands import Add, Ask, Command
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Clause, Matched
from sparqlwatch.model.plan import MAX_BUCKETS, Registration
from sparqlwatch.operators.runtime.stage import Stage

_IDENTITY = re.compile(r"[\w-]{1,200}")
_VARIABLE = re.compile(r'[^\x00-\x20"\\]+')


def address(record: bytes) -> tuple[Stage, str, Command]:
    """Raises `UserError` for a record that is not a command."""
    command = commands.decode(record)
    match command:
        case Ask():
            return Stage.POLL, command.endpoint, command
        case Add(registration) if fault := _fault(registration):
            raise UserError(f"not a valid registration: {fault}")
    return Stage.INVENTORY, "", command


def _fault(registration: Registration) -> str | None:
    """What would harm other queries, or spoil the events. Nonsense in the algebra only stops its own query."""
    plan = registration.plan
    inputs = {source.id: source for source in plan.inputs}
    names = [plan.id, plan.family, registration.epoch]
    names += [operand.id for operand in plan.operands] + [subplan.id for subplan in plan.subplans]
    if not all(map(_IDENTITY.fullmatch, names)):
        return "an id is not a fingerprint"
    if not 1 <= plan.buckets <= MAX_BUCKETS:
        return f"it has {plan.buckets} buckets"
    if len(registration.variables) != plan.output.width or not all(map(_VARIABLE.fullmatch, registration.variables)):
        return "its variables do not name the columns of its result"
    for operand in plan.operands:
        source = inputs.get(operand.input)
        if source is None or (isinstance(source, Matched) and not plan.streams):
            return "an operand has no input"
        if (
            isinstance(source, Clause)
            and operand.key is not None
            and not 0 <= operand.key < _width(source) + operand.provenance
        ):
            return "an operand's key is not one of its columns"
    if not all(isinstance(inputs.get(dependency.clause), Clause) for dependency in plan.dependencies):
        return "a dependency has no clause"
    if not all(0 <= window.stream < len(plan.streams) and window.step > 0 for window in plan.windows if window.range):
        return "a window has no stream or no step"
    return None


def _width(clause: Clause) -> int:
    return 3 if clause.form == "graph" else len(clause.variables)
