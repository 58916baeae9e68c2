"""Plans of earlier queries, found by their text without the variables' names, so that a repeat is not even parsed.

Law: a registration from the cache equals the one that planning would give. So it takes no query whose plan rests
on more than its text and options: on files, probes, streams, the clock, or the names themselves.
"""

import re
from threading import Lock
from typing import NamedTuple

from msgspec.structs import replace

from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.options import Options
from sparqlwatch.model.plan import Registration
from sparqlwatch.query.planning.labels import is_label_service
from sparqlwatch.query.planning.request import Planned
from sparqlwatch.query.traversal import walk

_LONGEST_TEXT = 4096
_UP_TO_A_VARIABLE = re.compile(
    r"""((?: [^?$"'<#]++ | "[^"\r\n]*+" | '[^'\r\n]*+' | <[^<>"{}|^`\x00-\x20]*+> | \#[^\r\n]*+
          | [<"'] | [?$](?!\w) )*+)
        (?: [?$] (\w++) | \Z )""",
    re.VERBOSE | re.ASCII,
)
_SPECIAL = re.compile(r"""\\|\"\"\"|'''|(?:now|rand|uuid)\s*+[(#]""")
"""Escapes and long strings, which the pattern above does not read, and what differs between registrations."""


class Shape(NamedTuple):
    """`names` are the variables in the order of first use."""

    key: str
    names: tuple[str, ...]


class Known(NamedTuple):
    registration: Registration
    form: str
    warnings: tuple[str, ...]


def shape_of(text: str, options: Options, parallelism: int, settings: EndpointSettings) -> Shape | None:
    """None if the query is not for the cache."""
    if options.data or options.catalog or options.verbatim or len(text) > _LONGEST_TEXT or not text.isascii():
        return None
    if options.changes is not None or _SPECIAL.search(text.lower()):
        return None
    numbers: dict[str, int] = {}
    pieces = [
        (between, name and numbers.setdefault(name, len(numbers))) for between, name in _UP_TO_A_VARIABLE.findall(text)
    ]
    # A subclass of Options may hold more, such as the text itself.
    values = [getattr(options, name) for name in Options.__struct_fields__]
    prefixes = settings.prefixes, [(url, own.prefixes) for url, own in settings.endpoints.items() if own.prefixes]
    return Shape(fingerprint(pieces, values, parallelism, prefixes), tuple(numbers))


class PlanCache:
    """Forgets the oldest plan first."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._plans: dict[str, tuple[Known, tuple[str, ...]]] = {}
        self._lock = Lock()

    def get(self, shape: Shape, query_id: str, epoch: str) -> Known | None:
        if (entry := self._plans.get(shape.key)) is None:
            return None
        known, names = entry
        variables = known.registration.variables
        if known.form == "select":
            variables = tuple(shape.names[names.index(name)] for name in variables)
        return known._replace(
            registration=replace(known.registration, query=query_id, epoch=epoch, variables=variables)
        )

    def put(self, shape: Shape, planned: Planned) -> None:
        if planned.registration.plan.streams or any(map(is_label_service, walk(planned.query.pattern))):
            return
        if planned.query.form == "select" and not set(planned.registration.variables) <= set(shape.names):
            return
        with self._lock:
            known = Known(planned.registration, planned.query.form, tuple(planned.warnings))
            self._plans[shape.key] = known, shape.names
            if len(self._plans) > self._capacity:
                del self._plans[next(iter(self._plans))]
