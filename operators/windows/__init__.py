"""The parts of windowing: `listener` and `clock` run in the match stage, the others in the route stage."""
