"""The tags and field names of what is stored only now and then, such as a message that waits for another.

A recorded state folder is unlikely to hold these, so they are listed.
"""

from msgspec import inspect

from sparqlwatch.model.commands import Command
from sparqlwatch.operators.results.messages import Emit, Open, Outcome
from sparqlwatch.operators.routing.messages import Release, Update
from sparqlwatch.operators.routing.migration import StoredSlides


def lines():
    """A line for each field. The class is known by its tag, or else by its first field, as its name may change."""
    found, seen = set(), set()
    waiting = list(inspect.multi_type_info([Command, Update, Release, Outcome, Open, Emit, StoredSlides]))
    while waiting:
        kind = waiting.pop()
        if isinstance(kind, inspect.StructType) and kind.cls not in seen:
            seen.add(kind.cls)
            names = [str(place) if kind.array_like else field.encode_name for place, field in enumerate(kind.fields)]
            found.update(f"{kind.tag or f'({names[0]}, ...)'} {name}" for name in names)
            waiting += [field.type for field in kind.fields]
        waiting += [*getattr(kind, "types", ()), *getattr(kind, "item_types", ())]
        waiting += [getattr(kind, part) for part in ("item_type", "value_type") if hasattr(kind, part)]
    return found
