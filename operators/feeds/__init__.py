"""The feed stage reads one feed of additions and deletions, for all its queries.

Enters: the queries that name the feed, and batches of changes from a `Reader`. Leaves: for the route stage, what each
transaction changed in the matches of each pattern; or for the poll stage, the clauses that a transaction may concern.

A *live graph* is the RDF dataset that a feed keeps current. A *shape* is the constants of a triple pattern.
"""
