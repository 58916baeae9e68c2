"""What the share stage takes, by plan and poll interval or by stream.

The register stage takes the commands themselves.
"""

from typing import TypeAlias

from sparqlwatch.operators.admission.messages import Listen, Unlisten
from sparqlwatch.operators.results.messages import Attach, Detach

ToShare: TypeAlias = Attach | Detach | Listen | Unlisten
