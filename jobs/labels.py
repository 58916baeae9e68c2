"""A query's `--key` and `--to`, checked against its plan and the configuration."""

from msgspec.structs import replace

from sparqlwatch.model.destinations import MOST_FOR_A_QUERY
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.options import Options
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.settings import Settings


def labelled(registration: Registration, form: str, options: Options, settings: Settings) -> Registration:
    key, to = tuple(dict.fromkeys(name.lstrip("?$") for name in options.key)), tuple(dict.fromkeys(options.to))
    for name in key:
        if name not in registration.variables:
            known = " ".join(f"?{variable}" for variable in registration.variables) or "no variable"
            raise UserError(f"--key {name[:40]}: the result has {known}")
    if len(to) > MOST_FOR_A_QUERY:
        raise UserError(f"--to is given {len(to)} times; the limit is {MOST_FOR_A_QUERY}")
    for name in to:
        if name not in settings.destinations:
            known = ", ".join(settings.destinations) or "none"
            raise UserError(
                f"--to {name[:64]!r}: the configuration has no such table under destinations; it has {known}"
            )
        is_whole = not registration.plan.is_subscription and registration.report in ("changes", "rstream")
        if settings.destinations[name].sparql_update and not (is_whole and form in ("construct", "describe")):
            raise UserError(
                f"--to {name} keeps a graph equal to a result, so it needs a CONSTRUCT or DESCRIBE query that has one"
            )
    return replace(registration, key=key, to=to)
