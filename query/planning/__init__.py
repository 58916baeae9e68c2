"""The passes of the planner, and what they share. `query/planner.py` gives their order.

Enters: the algebra, with variables. Leaves: a `Plan`, whose columns are positions.

*Lowering* turns the one into the other. A *relation* is a physical node with a variable for each column. A *guide*
is a relation whose values a bind join may send to an endpoint.
"""
