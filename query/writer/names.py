"""What variables are called in written text."""

from collections import Counter
from functools import cached_property
from typing import Protocol

from sparqlwatch.query import algebra as a
from sparqlwatch.query.traversal import walk

_LABEL_SERVICE = "<http://wikiba.se/ontology#label>"
_LABEL_SUFFIXES = ("AltLabel", "Label", "Description")


class Names(Protocol):
    def __call__(self, variable: a.Variable) -> str:
        """The name, with no `?`."""


class UserNames:
    """The user's own names. A hidden variable gets one that starts with two underscores."""

    def __call__(self, variable: a.Variable) -> str:
        return (
            "__" + variable.name.removeprefix("_:").replace(".", "_").replace("-", "_")
            if variable.hidden
            else variable.name
        )


class CanonicalNames:
    """v0, v1 and so on, in the order of first use.

    Wikibase's label service binds ?xLabel for ?x, so in a pattern that calls it those endings are kept.
    """

    def __init__(self, pattern: a.Pattern) -> None:
        self._pattern = pattern
        self.given: dict[a.Variable, str] = {}

    def __call__(self, variable: a.Variable) -> str:
        name = self.given.get(variable)
        if name is None:
            name = self.given[variable] = self._new(variable.name)
        return name

    def _new(self, name: str) -> str:
        if name.endswith(_LABEL_SUFFIXES) and self._calls_label_service:
            suffix = next(suffix for suffix in _LABEL_SUFFIXES if name.endswith(suffix))
            stem = name.removesuffix(suffix)
            if stem and not stem.endswith(_LABEL_SUFFIXES):
                return self(a.Variable(stem)) + suffix
        return f"v{len(self.given)}"

    @cached_property
    def _calls_label_service(self) -> bool:
        return any(isinstance(part, a.Service) and part.endpoint == _LABEL_SERVICE for part in walk(self._pattern))


def blank_uses(statements: list[a.Triple | a.Path]) -> Counter[a.Slot]:
    """How often each blank node occurs."""
    return Counter(
        slot
        for statement in statements
        for slot in (statement.subject, statement.object)
        if isinstance(slot, a.Variable) and slot.name.startswith("_:")
    )
