import random

import pytest

from sparqlwatch.model.functions import AGGREGATES
from sparqlwatch.model.nodes import Aggregate, Column
from sparqlwatch.operators.expressions import ExpressionLimitError, accumulator
from tests.operators.expressions.build import term


def fold(function, updates, **options):
    running = accumulator(Aggregate(function, Column(0), **options))()
    for member, weight in updates:
        running.update((term(member),), weight)
    return running.value()


@pytest.mark.parametrize(
    ("function", "members", "expected"),
    [
        ("COUNT", [], "0^integer"),
        ("SUM", [], "0^integer"),
        ("AVG", [], "0^integer"),
        ("MIN", [], None),
        ("SAMPLE", [], None),
        ("GROUP_CONCAT", [], ""),
        ("AVG", ["1^integer", "3^integer"], "2.0^decimal"),
        ("SUM", ["2E-1^double", "0.2^decimal"], "4.0E-1^double"),
        ("SUM", ["1e100^double", "1^double", "-1e100^double"], "1.0E0^double"),
        ("SUM", ["1e308^double", "1e308^double"], "INF^double"),
        ("SUM", ["INF^double", "-INF^float"], "NaN^double"),
        ("MAX", ["9^integer", "010^short"], "010^short"),
        ("SAMPLE", [None, "b", "a"], "a"),
        ("GROUP_CONCAT", ["b@en", "a", "<a:b>", "a", "1^integer"], "a:b 1 a a b"),
        ("GROUP_CONCAT", ["a", "_:b"], None),
    ],
)
def test_value(function, members, expected):
    assert fold(function, [(member, 1) for member in members]) == term(expected)


@pytest.mark.parametrize("distinct", [False, True])
@pytest.mark.parametrize("function", sorted(AGGREGATES))
def test_the_value_depends_on_the_bag_alone(function, distinct):
    generator = random.Random(function)
    numbers = ["1^integer", "01^integer", "1.0^decimal", "0.1^decimal", "0.1^float", "0.1^double", "1e17^double"]
    for _ in range(50):
        kept = [(member, generator.randint(1, 3)) for member in generator.choices(numbers, k=generator.randrange(5))]
        passing = generator.choices([*numbers, None, "a", "NaN^double", "0.00000000000000000000001^decimal"], k=6)
        updates = kept + [(member, sign) for member in passing for sign in (2, -1, -1)]
        generator.shuffle(updates)
        assert fold(function, updates, distinct=distinct) == fold(function, kept, distinct=distinct)


def test_count_distinct_rows_reads_only_its_columns():
    running = accumulator(Aggregate("COUNT", None, distinct=True, columns=(0,)))()
    for row in (("<a:1>", "x"), ("<a:1>", "y"), (None, "z")):
        running.update(row, 2)
    assert running.value() == term("2^integer")


def test_group_concat_is_bounded():
    with pytest.raises(ExpressionLimitError, match="GROUP_CONCAT"):
        fold("GROUP_CONCAT", [("a", 10**15)])
