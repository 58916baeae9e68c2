"""What a merged request was last answered, so that its members are dealt only what has changed."""

from collections import Counter
from typing import NamedTuple

from sparqlwatch.model.rows import Row
from sparqlwatch.operators.polling.blank_nodes import may_have_blank_nodes


class Change(NamedTuple):
    """With `needs_labels` it has blank nodes, whose labels depend on a member's other rows."""

    lost: list[Row]
    gained: list[Row]
    needs_labels: bool


class LastAnswer:
    """Its owner sets `rows` once every member has been dealt to."""

    def __init__(self) -> None:
        self.rows: Counter[Row] | None = None

    def change_to(self, rows: Counter[Row]) -> Change | None:
        if (before := self.rows) is None:
            return None
        differing = list({row for row, _ in rows.items() ^ before.items()})
        lost = [row for row in differing for _ in range(before[row] - rows[row])]
        gained = [row for row in differing for _ in range(rows[row] - before[row])]
        return Change(lost, gained, may_have_blank_nodes(differing))
