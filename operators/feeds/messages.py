"""What the feed stage takes, by feed id. It passes both on to the route stage."""

from typing import TypeAlias

from sparqlwatch.operators.results.messages import Attach, Detach

ToFeed: TypeAlias = Attach | Detach
