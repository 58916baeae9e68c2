"""What the share stage takes, by plan and poll interval. The register stage takes the commands themselves."""

from typing import TypeAlias

from sparqlwatch.operators.results.messages import Attach, Detach

ToShare: TypeAlias = Attach | Detach
