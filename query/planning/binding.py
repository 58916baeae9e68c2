"""The rule that chooses a bind join, in which a clause is asked only for the values that the rest of its query has.

Such a clause belongs to one query, and its keys travel as commands. So the rule spares those that are cheap enough to
poll whole and share, unless the keys are few. Whether the keys are then sent is the poll stage's choice, by their cost.
"""

from typing import Literal

from msgspec import Struct

from sparqlwatch.query import algebra as a
from sparqlwatch.query.planning.estimates import NAMED_SUBJECT, ONE_CLASS, estimate
from sparqlwatch.query.planning.scope import Guide
from sparqlwatch.query.traversal import certainly_bound, walk

SMALL_ENDPOINT = 100_000
LARGE_ENDPOINT = 10_000_000
"""In triples, as a catalog states them."""


class Binding(Struct, frozen=True):
    """The values of `variables` come from `guide`. With none, the clause is polled whole.

    They are those that the guide surely binds, if there are any such.
    """

    reason: str
    guide: Guide | None = None
    variables: frozenset[a.Variable] = frozenset()


def choose(
    pattern: a.Pattern, guides: tuple[Guide, ...], mode: Literal["auto", "on", "off"], triples: int | None
) -> Binding:
    """`triples` is the size of the endpoint, if it is known."""
    if not guides or mode == "off":
        return Binding("")
    if mode == "auto" and (reason := _small(pattern, triples)):
        return Binding(reason)
    certain = certainly_bound(pattern)
    offers = [(guide, shared) for guide in guides if (shared := guide.variables & certain)]
    if mode == "auto" and _is_one_kind(pattern, triples):
        offers = [(guide, shared) for guide, shared in offers if guide.few]
        if not offers:
            return Binding("it describes one kind of subject")
    if not offers:
        return Binding("it surely binds no variable of the other side")
    guide, shared = max(offers, key=lambda offer: (offer[0].selective, len(offer[1] & offer[0].relation.bound)))
    shared = shared & guide.relation.bound or shared
    if mode == "on":
        return Binding("--bind is on", guide, shared)
    if guide.few:
        return Binding("the other side is about a few named subjects", guide, shared)
    if guide.selective:
        return Binding("it is unselective, and the other side is selective", guide, shared)
    return Binding("the other side is not selective")


def supply(parameters: frozenset[a.Variable], guides: tuple[Guide, ...]) -> Binding:
    """The bind join of a clause that has no answer but for given values. There is none if nothing binds them."""
    guide = next((guide for guide in guides if parameters <= guide.variables), None)
    return Binding("a service of the endpoint needs these values", guide, parameters) if guide else Binding("")


def _small(pattern: a.Pattern, triples: int | None) -> str | None:
    if triples is not None and triples <= SMALL_ENDPOINT:
        return "its endpoint is small"
    if isinstance(pattern, a.Slice) and pattern.limit is not None:
        return "it has a LIMIT"
    return "it names its subject" if estimate(pattern) <= NAMED_SUBJECT else None


def _is_one_kind(pattern: a.Pattern, triples: int | None) -> bool:
    rows = estimate(pattern)
    if rows > ONE_CLASS or (rows == ONE_CLASS and triples is not None and triples >= LARGE_ENDPOINT):
        return False
    subjects: set[a.Slot] = set()
    for part in walk(pattern):
        if isinstance(part, a.Bgp):
            subjects.update(triple.subject for triple in part.triples if isinstance(triple.subject, a.Variable))
        elif isinstance(part, a.Path):
            subjects.add(part.subject)
    return len(subjects) == 1
