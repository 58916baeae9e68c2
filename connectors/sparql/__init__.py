"""SPARQL endpoints, over HTTP.

Enters: a clause, and the keys of a bind join. Leaves: the rows of its answer.

Guarantee: an answer is complete, or else there is none. Resume point: none is needed, as every poll reads the whole
answer. Failure: `PollError`, with the cause and never a secret.
"""

from sparqlwatch.connectors.http.safety import check_endpoint
from sparqlwatch.connectors.sparql.client import SparqlClient, ask

__all__ = ["SparqlClient", "ask", "check_endpoint"]
