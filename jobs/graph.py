"""The job's operators and edges. Building the job needs no more, and so does not import the logic in `stages.py`."""

from typing import NamedTuple

from sparqlwatch.operators.runtime.stage import Stage


class Operator(NamedTuple):
    title: str
    """Its name in the Flink web UI."""
    sends_to: tuple[Stage, ...] = ()


INTAKE = Operator("Read commands", (Stage.INVENTORY, Stage.POLL))
OPERATORS = {
    Stage.INVENTORY: Operator("List queries", (Stage.REGISTER,)),
    Stage.REGISTER: Operator("Register queries", (Stage.SHARE, Stage.RESULT, Stage.PUBLISH)),
    Stage.SHARE: Operator("Share equal plans", (Stage.FEED, Stage.POLL, Stage.DIFF, Stage.MATCH, Stage.ROUTE)),
    Stage.FEED: Operator("Follow feeds of changes", (Stage.POLL, Stage.ROUTE)),
    Stage.POLL: Operator("Poll endpoints", (Stage.DIFF,)),
    Stage.DIFF: Operator("Diff snapshots", (Stage.ROUTE,)),
    Stage.MATCH: Operator("Read streams and match patterns", (Stage.ADMIT, Stage.PROBE, Stage.JOIN)),
    Stage.ADMIT: Operator("Admit events and notify subscriptions", (Stage.ROUTE, Stage.PUBLISH)),
    Stage.ROUTE: Operator("Slide windows, Bloom-filter and partition", (Stage.PROBE, Stage.JOIN)),
    Stage.PROBE: Operator("Probe Bloom filters", (Stage.JOIN,)),
    Stage.JOIN: Operator("Hash join", (Stage.RESULT,)),
    Stage.RESULT: Operator("Finish results", (Stage.PUBLISH,)),
    Stage.PUBLISH: Operator("Number events"),
}
