"""The passes of the planner, and what they share. `query/planner.py` gives their order."""
