"""The stages of the job: each one's logic with its connectors, and the messages it takes. `graph.py` has the edges."""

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
    logic: Callable[[Context], Logic]
    takes: Any
    long_calls: bool = False
    """Whether one call may have a whole answer or result to work on."""


STAGES: dict[Stage, Wiring] = {
    Stage.INVENTORY: Wiring(Inventory, ToInventory),
    Stage.REGISTER: Wiring(Register, ToRegister),
    Stage.SHARE: Wiring(Share, ToShare),
    Stage.FEED: Wiring(lambda context: Feed(context, open_feed), ToFeed, long_calls=True),
    Stage.POLL: Wiring(lambda context: Poll(context, SparqlClient), ToPoll),
    Stage.DIFF: Wiring(Diff, ToDiff, long_calls=True),
    Stage.MATCH: Wiring(lambda context: Match(context, open_reader), ToSplit),
    Stage.ADMIT: Wiring(Admit, ToAdmit),
    Stage.ROUTE: Wiring(Route, ToRoute, long_calls=True),
    Stage.PROBE: Wiring(Probe, ToProbe),
    Stage.JOIN: Wiring(Join, ToJoin, long_calls=True),
    Stage.RESULT: Wiring(Result, ToResult, long_calls=True),
    Stage.PUBLISH: Wiring(Publish, ToPublish),
}


def host(stage: Stage, settings: Settings, state: Backend) -> Host:
    wiring = STAGES[stage]
    return Host(stage, wiring.logic, wiring.takes, settings, state, wiring.long_calls)
