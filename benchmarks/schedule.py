"""The polling policies, compared on change traces at the three budgets of the paper that they come from."""

import math
from collections.abc import Iterator
from pathlib import Path

from msgspec import Struct
from rich import box
from rich.table import Table
from rich.text import Text

from sparqlwatch.benchmarks.schedule_replay import Metrics, clairvoyant, replay
from sparqlwatch.datasets.change_traces import Trace
from sparqlwatch.operators.polling.policies import ChangeRate, Dynamics, Hybrid, JobLength, Policy, TimeToLive

BUDGETS = (10, 50, 1000)
"""Seconds in each slot."""
PAPER_POLICIES: dict[str, Policy] = {
    "round-robin": Policy(),
    **{f"shortest-job {decay}": JobLength(longest=False, decay=decay) for decay in (0.5, 1.0)},
    **{f"longest-job {decay}": JobLength(longest=True, decay=decay) for decay in (0.5, 1.0)},
    **{f"change-rate {decay}": ChangeRate(decay) for decay in (0.0, 0.5)},
    "dynamics": Dynamics(),
    **{f"ttl {longest}": TimeToLive(longest) for longest in (32, 64, 128, 256)},
    **{f"ttl-reset {longest}": TimeToLive(longest, reset=True) for longest in (32, 128)},
}
_ROUNDS = 3


class Comparison(Struct):
    trace: str
    budget: int
    max_staleness: int
    """The hybrid's bound, in slots: three times what it takes to poll every query once."""
    policies: dict[str, Metrics]

    def verdict(self) -> str:
        ours, paper = self.policies["hybrid"], {name: self.policies[name] for name in PAPER_POLICIES}
        as_safe = {name: theirs for name, theirs in paper.items() if theirs.max_delay <= ours.max_delay}
        misses = _standing(ours.total_missed, {name: theirs.total_missed for name, theirs in as_safe.items()})
        delay = _standing(ours.total_delay, {name: theirs.total_delay for name, theirs in paper.items()})
        return f"Missed changes, among policies whose maximum delay is no worse: {misses}. Total delay: {delay}."


def compare(trace: Trace, budget: int) -> Comparison:
    bound = _ROUNDS * math.ceil(round(trace.costs.sum() / budget, 6))
    policies = {"clairvoyant": clairvoyant(trace, budget)}
    for name, policy in {"hybrid": Hybrid(), **PAPER_POLICIES}.items():
        policies[name] = replay(trace, policy, budget, bound)
    return Comparison(trace.name, budget, bound, policies)


def compare_all(traces: list[Trace]) -> Iterator[Comparison]:
    return (compare(trace, budget) for trace in traces for budget in BUDGETS)


def table(comparison: Comparison) -> Table:
    title = f"{comparison.trace}: {comparison.budget} s a slot, staleness bound {comparison.max_staleness} slots"
    shown = Table(title=Text(title), caption=comparison.verdict(), box=box.SIMPLE_HEAD, padding=0)
    shown.add_column("policy", no_wrap=True)
    for name in ("polls", "irrelevant", "relevant", "eff. %", "delay", "max", "missed", "max"):
        shown.add_column(name, justify="right", no_wrap=True)
    for name, one in comparison.policies.items():
        polls = [f"{count:,}" for count in (one.executions, one.irrelevant, one.relevant)]
        faults = [f"{count:,}" for count in (one.total_delay, one.max_delay, one.total_missed, one.max_missed)]
        shown.add_row(name, *polls, f"{100 * one.effectivity:.2f}", *faults, style="bold" if name == "hybrid" else "")
    return shown


def plot(comparisons: list[Comparison], path: Path) -> None:
    """Each trace is a row, with bars for the total delay, the missed changes and the maximum delay."""
    from matplotlib.figure import Figure

    rows = [comparisons[start : start + len(BUDGETS)] for start in range(0, len(comparisons), len(BUDGETS))]
    measures = {"total_delay": "total delay (slots)", "total_missed": "missed changes", "max_delay": "maximum delay"}
    figure = Figure(figsize=(13, 6 * len(rows)), layout="constrained")
    for row, panels in zip(rows, figure.subplots(len(rows), len(measures), squeeze=False, sharey=True), strict=True):
        names = list(row[0].policies)
        for panel, (measure, label) in zip(panels, measures.items(), strict=True):
            for offset, comparison in enumerate(row):
                places = [place + 0.27 * (offset - 1) for place in range(len(names))]
                values = [getattr(comparison.policies[name], measure) for name in names]
                panel.barh(places, values, 0.27, label=f"{comparison.budget} s a slot")
            panel.axhspan(names.index("hybrid") - 0.5, names.index("hybrid") + 0.5, color="0.9", zorder=0)
            panel.set_xscale("linear" if measure == "total_missed" else "symlog")
            panel.set(title=f"{row[0].trace}: {label}", ylim=(len(names) - 0.5, -0.5))
            panel.set_yticks(range(len(names)), names)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(BUDGETS))
    figure.savefig(path, dpi=100)


def _standing(ours: int, others: dict[str, int]) -> str:
    if not others:
        return "the hybrid has no rival"
    best = min(others, key=others.__getitem__)
    outcome = "leads" if ours < others[best] else "ties with" if ours == others[best] else "trails"
    return f"the hybrid {outcome} {best} ({ours:,} against {others[best]:,})"
