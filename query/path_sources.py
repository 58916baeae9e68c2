"""What source selection must know of a property path."""

from collections.abc import Callable, Iterator
from itertools import pairwise

from sparqlwatch.query import algebra as a

_ANY = a.Variable(".any")


def edges(path: a.PropertyPath) -> Iterator[a.Triple]:
    """A triple pattern for each kind of edge that the path may follow."""
    if isinstance(path, str | a.NegatedSet):
        yield a.Triple(_ANY, path if isinstance(path, str) else _ANY, _ANY)
    else:
        for part in (path.path,) if isinstance(path, a.Inverse | a.Repeat) else path.paths:
            yield from edges(part)


def may_be_empty(path: a.PropertyPath) -> bool:
    """Whether the path connects each node with itself."""
    match path:
        case a.Repeat(inner, modifier):
            return modifier != "+" or may_be_empty(inner)
        case a.Inverse(inner):
            return may_be_empty(inner)
        case a.Sequence(paths):
            return all(map(may_be_empty, paths))
        case a.Alternative(paths):
            return any(map(may_be_empty, paths))
    return False


def at_most_one_edge(path: a.PropertyPath) -> bool:
    match path:
        case a.Repeat(inner, "?") | a.Inverse(inner):
            return at_most_one_edge(inner)
        case a.Alternative(paths):
            return all(map(at_most_one_edge, paths))
    return isinstance(path, str | a.NegatedSet)


def _step(subject: a.Slot, path: a.PropertyPath, object_: a.Slot) -> a.Pattern:
    return a.Bgp((a.Triple(subject, path, object_),)) if isinstance(path, str) else a.Path(subject, path, object_)


def unfold(pattern: a.Path, fresh: Callable[[], a.Variable]) -> a.Pattern | None:
    """The same pattern without the path's outermost operator. None for a repetition, which has no such form."""
    subject, object_ = pattern.subject, pattern.object
    match pattern.path:
        case a.Inverse(inner):
            return _step(object_, inner, subject)
        case a.Alternative(paths):
            return a.Union(tuple(_step(subject, path, object_) for path in paths))
        case a.Sequence(paths):
            ends = pairwise([subject, *(fresh() for _ in paths[1:]), object_])
            return a.Join(tuple(_step(start, path, end) for path, (start, end) in zip(paths, ends, strict=True)))
        case a.NegatedSet(forward, backward) if forward and backward:
            sides = a.NegatedSet(forward), a.NegatedSet((), backward)
            return a.Union(tuple(a.Path(subject, side, object_) for side in sides))
        case a.NegatedSet(forward, backward):
            predicate = fresh()
            triple = a.Triple(object_, predicate, subject) if backward else a.Triple(subject, predicate, object_)
            excluded = map(a.Constant, forward or backward)
            return a.Filter(a.Bgp((triple,)), a.Call("NOT_IN", (predicate, *excluded)))
    return None


def repeated(pattern: a.Path, fresh: Callable[[], a.Variable], federate: Callable[[a.Pattern], a.Pattern]) -> a.Pattern:
    """The matches of a repetition that take at least one step. `federate` gives the pattern of a step its sources."""
    assert isinstance(pattern.path, a.Repeat)
    subject, step, object_ = pattern.subject, pattern.path.path, pattern.object
    if pattern.path.modifier == "?":
        return federate(_step(subject, step, object_))
    if isinstance(object_, str) and not isinstance(subject, str):
        subject, step, object_ = object_, a.Inverse(step), subject
    start, end = fresh(), fresh()
    edge = federate(_step(start, step, end))
    return a.SpreadPath(subject, a.Repeat(step, "+"), object_, step=edge, start=start, end=end)
