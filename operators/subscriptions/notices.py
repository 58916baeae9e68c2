"""The three forms of a `match` event."""

from typing import Literal, TypeAlias

import msgspec
from msgspec.structs import replace

from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.model.terms import to_json
from sparqlwatch.operators.results import render
from sparqlwatch.operators.results.messages import Body
from sparqlwatch.operators.subscriptions.evaluation import plain_name

Form: TypeAlias = Literal["signal", "bindings", "event"]

_HEADER_BYTES = 4096


def notice(event: StreamEvent, lines: list[render.Line], form: Form, names: int, limit: int) -> Body:
    """`names` and `limit` are those of `render.body`."""
    name = plain_name(event)
    if form != "event":
        body = render.body("match", added=lines if form == "bindings" else (), names=names, limit=limit, event=name)
        return replace(body, time=event.time)
    room = limit - _HEADER_BYTES - names - len(name.encode())
    groups: list[list[msgspec.Raw]] = [[]]
    used = 0
    for s, p, o in sorted(event.triples()):
        binding = msgspec.json.encode({"subject": to_json(s), "predicate": to_json(p), "object": to_json(o)})
        if used and used + len(binding) > room:
            groups.append([])
            used = 0
        groups[-1].append(msgspec.Raw(binding))
        used += len(binding) + 1
    return Body("match", [render.body("match", event=name, quads=group).parts[0] for group in groups])
