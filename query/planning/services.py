"""A SERVICE as an input: polled whole and shared, or dependent on the rest of its query.

Law: a dependent clause is asked for every key that a guide has, so joining it with that guide gives what the
whole answer would. Its `Demand` says when that is so.
"""

from typing import Literal

from msgspec.structs import replace

from sparqlwatch.model import nodes as n
from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.plan import Demand
from sparqlwatch.query import algebra as a
from sparqlwatch.query.catalog import Catalog
from sparqlwatch.query.clauses import Remote, pattern_clause
from sparqlwatch.query.planning import binding
from sparqlwatch.query.planning import relations as r
from sparqlwatch.query.planning.estimates import estimate
from sparqlwatch.query.planning.inputs import Inputs, Use
from sparqlwatch.query.planning.placement import Part
from sparqlwatch.query.planning.relations import Needed, Relation
from sparqlwatch.query.planning.scope import Guide
from sparqlwatch.query.traversal import certainly_bound


class Services:
    def __init__(self, inputs: Inputs, catalog: Catalog, bind: Literal["auto", "on", "off"], base: str | None) -> None:
        self._inputs, self._catalog, self._bind, self._base = inputs, catalog, bind, base

    def lower(self, service: a.Service, guides: tuple[Guide, ...], needed: Needed) -> Relation:
        name, url = service.endpoint, None
        if isinstance(name, str):
            url = name[1:-1]
        else:
            guides = tuple(guide for guide in guides if name in guide.variables)[:1]
            if not guides:
                raise QueryError(f"SERVICE ?{name.name} needs a pattern beside or before it that binds ?{name.name}")
        choice = binding.choose(service.pattern, guides, self._bind, self._catalog.triples(url) if url else None)
        remote = pattern_clause(
            service.pattern,
            url,
            silent=service.silent,
            bound=choice.variables,
            keep=needed if isinstance(service, Part) else None,
            dataset=service.dataset if isinstance(service, Part) else a.Dataset(),
            base=self._base,
        )
        use = Use(remote.clause, url or "", remote.columns, service, estimate(service.pattern), choice.reason)
        bound = certainly_bound(service).intersection(remote.columns) | choice.variables
        if not remote.clause.dependent:
            return self._inputs.scan(use, bound)
        return self._dependent(service, remote, use, bound, (choice.guide or guides[0]).relation)

    def _dependent(
        self, service: a.Service, remote: Remote, use: Use, bound: frozenset[a.Variable], guide: Relation
    ) -> Relation:
        name, endpoint, mark = service.endpoint, self._inputs.fresh(), self._inputs.fresh()
        key = [endpoint, *(remote.columns[column] for column in remote.clause.bound)]
        if isinstance(name, str):
            guide = r.extend(guide, endpoint, n.Constant(name))
        else:
            guide = r.duplicate(r.where(guide, n.Call("ISIRI", (guide.column(name),))), {name: endpoint})
        wanted = r.values_of(guide, key)
        clause = replace(remote.clause, id=fingerprint(remote.clause.id, wanted.node))
        use = replace(use, input=clause, variables=(*remote.columns, endpoint, mark))
        rows = self._inputs.scan(use, bound | {endpoint})
        covered = r.arrange(r.where(rows, n.Call("BOUND", (rows.column(mark),))), key, provenance=0)
        demand = Demand(clause.id, wanted.node, r.minus(wanted, covered, key).node)
        self._inputs.uses[clause.id] = replace(use, demand=demand)
        answer = r.drop(r.where(rows, r.unbound(rows.column(mark))), [mark])
        return r.drop(answer, [endpoint]) if isinstance(name, str) else r.unify(answer, endpoint, name)
