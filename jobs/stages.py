"""The stages of the job: each one's logic with its connectors, the messages it takes and where it sends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sparqlwatch.connectors.sparql import SparqlClient
from sparqlwatch.connectors.streams import open_feed, open_reader
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.admission.admit import Admit
from sparqlwatch.operators.admission.messages import ToAdmit
from sparqlwatch.operators.bloom.messages import ToProbe
from sparqlwatch.operators.bloom.probe import Probe
from sparqlwatch.operators.feeds.feed import Feed
from sparqlwatch.operators.feeds.messages import ToFeed
from sparqlwatch.operators.join.join import Join
from sparqlwatch.operators.join.messages import ToJoin
from sparqlwatch.operators.matching.match import Match
from sparqlwatch.operators.matching.messages import ToSplit
from sparqlwatch.operators.polling.diff import Diff
from sparqlwatch.operators.polling.messages import ToDiff, ToPoll
from sparqlwatch.operators.polling.poll import Poll
from sparqlwatch.operators.registry.inventory import Inventory, ToInventory
from sparqlwatch.operators.registry.messages import ToShare
from sparqlwatch.operators.registry.register import Register, ToRegister
from sparqlwatch.operators.registry.share import Share
from sparqlwatch.operators.results.messages import ToPublish, ToResult
from sparqlwatch.operators.results.publish import Publish
from sparqlwatch.operators.results.result import Result
from sparqlwatch.operators.routing.messages import ToRoute
from sparqlwatch.operators.routing.route import Route
from sparqlwatch.operators.runtime.host import Host
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage
from sparqlwatch.operators.runtime.state import Backend


@dataclass(frozen=True)
class Wiring:
    title: str
    """The operator's name in the Flink web UI."""
    logic: Callable[[Context], Logic]
    takes: Any
    sends_to: tuple[Stage, ...] = ()
    long_calls: bool = False
    """Whether one call may have a whole answer or result to work on."""


INTAKE_SENDS_TO = (Stage.INVENTORY, Stage.POLL)
STAGES: dict[Stage, Wiring] = {
    Stage.INVENTORY: Wiring("List queries", Inventory, ToInventory, (Stage.REGISTER,)),
    Stage.REGISTER: Wiring(
        "Register queries",
        Register,
        ToRegister,
        (Stage.SHARE, Stage.RESULT, Stage.PUBLISH),
    ),
    Stage.SHARE: Wiring(
        "Share equal plans", Share, ToShare, (Stage.FEED, Stage.POLL, Stage.DIFF, Stage.MATCH, Stage.ROUTE)
    ),
    Stage.FEED: Wiring(
        "Follow feeds of changes",
        lambda context: Feed(context, open_feed),
        ToFeed,
        (Stage.POLL, Stage.ROUTE),
        long_calls=True,
    ),
    Stage.POLL: Wiring(
        "Poll endpoints",
        lambda context: Poll(context, SparqlClient),
        ToPoll,
        (Stage.DIFF,),
    ),
    Stage.DIFF: Wiring("Diff snapshots", Diff, ToDiff, (Stage.ROUTE,), long_calls=True),
    Stage.MATCH: Wiring(
        "Read streams and match patterns",
        lambda context: Match(context, open_reader),
        ToSplit,
        (Stage.ADMIT, Stage.PROBE, Stage.JOIN),
    ),
    Stage.ADMIT: Wiring("Admit events and serve subscriptions", Admit, ToAdmit, (Stage.ROUTE, Stage.PUBLISH)),
    Stage.ROUTE: Wiring(
        "Slide windows, Bloom-filter and partition", Route, ToRoute, (Stage.PROBE, Stage.JOIN), long_calls=True
    ),
    Stage.PROBE: Wiring("Probe Bloom filters", Probe, ToProbe, (Stage.JOIN,)),
    Stage.JOIN: Wiring("Hash join", Join, ToJoin, (Stage.RESULT,), long_calls=True),
    Stage.RESULT: Wiring("Finish results", Result, ToResult, (Stage.PUBLISH,), long_calls=True),
    Stage.PUBLISH: Wiring("Number events", Publish, ToPublish),
}


def host(stage: Stage, settings: Settings, state: Backend) -> Host:
    wiring = STAGES[stage]
    return Host(stage, wiring.logic, wiring.takes, settings, state, wiring.long_calls)
