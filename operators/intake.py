"""The entrance of the job: decodes a command record, and says which stage and key must get it."""

from sparqlwatch.model import commands
from sparqlwatch.model.commands import Add, Ask, Command, Ping
from sparqlwatch.operators.stage import Stage


def address(record: bytes) -> tuple[Stage, str, Command]:
    """Raises `UserError` for a record that is not a command."""
    command = commands.decode(record)
    match command:
        case Ask():
            return Stage.POLL, command.endpoint, command
        case Add():
            return Stage.REGISTER, command.registration.query, command
        case Ping():
            return Stage.REGISTER, "", command
        case _:
            return Stage.REGISTER, command.query, command
