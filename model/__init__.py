"""Plain data that every other folder shares, with no input or output of its own.

Enters the job: `commands`, which carry a `plan` of `nodes` over `inputs`, and `settings`. Leaves it: `events` and
`reports`. In between travel `rows` of `terms`. Much of this is stored, so encoded names and tags never change.
"""
