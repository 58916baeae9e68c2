"""The stages of the job: each one's logic with its connectors, the messages it takes and where it sends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sparqlwatch.connectors.sparql import SparqlClient
from sparqlwatch.connectors.streams import open_reader
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators import messages
from sparqlwatch.operators.diff import Diff
from sparqlwatch.operators.family import Family, ToFamily
from sparqlwatch.operators.host import Host
from sparqlwatch.operators.join import Join
from sparqlwatch.operators.match import Match, stream_key
from sparqlwatch.operators.poll import Poll
from sparqlwatch.operators.publish import Publish
from sparqlwatch.operators.register import Register, ToRegister
from sparqlwatch.operators.result import Result
from sparqlwatch.operators.share import Share
from sparqlwatch.operators.stage import Context, Logic, Stage
from sparqlwatch.operators.state import Backend


@dataclass(frozen=True)
class Wiring:
    title: str
    """The operator's name in the Flink web UI."""
    logic: Callable[[Context], Logic]
    takes: Any
    sends_to: tuple[Stage, ...] = ()


STAGES: dict[Stage, Wiring] = {
    Stage.REGISTER: Wiring(
        "Register queries",
        lambda context: Register(context, stream_key),
        ToRegister,
        (Stage.SHARE, Stage.MATCH, Stage.RESULT, Stage.PUBLISH),
    ),
    Stage.SHARE: Wiring("Share equal plans", Share, messages.ToShare, (Stage.POLL, Stage.DIFF, Stage.ROUTE)),
    Stage.POLL: Wiring(
        "Poll endpoints",
        lambda context: Poll(context, SparqlClient),
        messages.ToPoll,
        (Stage.DIFF,),
    ),
    Stage.DIFF: Wiring("Diff snapshots", Diff, messages.ToDiff, (Stage.ROUTE,)),
    Stage.MATCH: Wiring(
        "Read streams and match patterns",
        lambda context: Match(context, open_reader),
        messages.ToMatch,
        (Stage.ROUTE, Stage.PUBLISH),
    ),
    Stage.ROUTE: Wiring("Slide windows, Bloom-filter and partition", Family, ToFamily, (Stage.JOIN,)),
    Stage.JOIN: Wiring("Hash join", Join, messages.Steps, (Stage.RESULT,)),
    Stage.RESULT: Wiring("Finish results", Result, messages.ToResult, (Stage.PUBLISH,)),
    Stage.PUBLISH: Wiring("Number events", Publish, messages.ToPublish),
}


def host(stage: Stage, settings: Settings, state: Backend) -> Host:
    return Host(stage, STAGES[stage].logic, STAGES[stage].takes, settings, state)
