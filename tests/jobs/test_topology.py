import re
from pathlib import Path

from sparqlwatch.jobs.graph import INTAKE, OPERATORS
from sparqlwatch.operators.runtime.stage import Stage


def test_the_diagram_in_the_manual_has_the_jobs_edges():
    manual = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    drawn = set(re.findall(r"^    (\w+) .*> (\w+)$", manual, re.MULTILINE))
    real = {(stage, receiver) for stage, operator in OPERATORS.items() for receiver in operator.sends_to}
    real |= {("intake", receiver) for receiver in INTAKE.sends_to}
    assert {edge for edge in drawn if edge[1] in set(Stage)} == real
