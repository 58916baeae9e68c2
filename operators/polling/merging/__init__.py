"""Several clauses in one request, and its answer dealt back to them.

Enters: the members of a batch. Leaves: one clause to send, and then each member's rows.

Law: a member is dealt the rows that it would have got alone. Where that is in doubt, `deal` raises `UnmergeableError`.
"""

from sparqlwatch.operators.polling.merging.constants import ByConstants
from sparqlwatch.operators.polling.merging.request import Alone, Member, Request, UnmergeableError
from sparqlwatch.operators.polling.merging.wider import ByFilters, ByKeys

__all__ = ["Alone", "ByConstants", "ByFilters", "ByKeys", "Member", "Request", "UnmergeableError"]
