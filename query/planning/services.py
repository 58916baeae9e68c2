"""A SERVICE as an input: polled whole and shared, or dependent on the rest of its query.

Law: a dependent clause is asked for every key that a guide has, so joining it with that guide gives what the
whole answer would. Its `Dependency` says when that is so.
"""

from typing import Literal

from msgspec.structs import replace

from sparqlwatch.model import nodes as n
from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.plan import Dependency
from sparqlwatch.model.trees import check_size
from sparqlwatch.query import algebra as a
from sparqlwatch.query import features
from sparqlwatch.query.catalog import Catalog
from sparqlwatch.query.clauses import pattern_clause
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
        name = service.endpoint
        url = name[1:-1] if isinstance(name, str) else None
        if isinstance(name, a.Variable):
            guides = tuple(guide for guide in guides if name in guide.variables)[:1]
            if not guides:
                raise QueryError(f"SERVICE ?{name.name} needs a pattern beside or before it that binds ?{name.name}")
        parameters = features.parameters(service.pattern)
        choice = binding.supply(parameters, guides) if parameters else binding.Binding("")
        if not (supplied := choice.guide is not None):
            choice = binding.choose(service.pattern, guides, self._bind, self._catalog.triples(url) if url else None)
        use = self._use(service, url, choice.variables, needed, choice.reason)
        if url and not choice.guide:
            return self._inputs.scan(use, certainly_bound(service).intersection(use.variables))

        guide, endpoint = (choice.guide or guides[0]).relation, self._inputs.fresh()
        if isinstance(name, str):
            guide = r.extend(guide, endpoint, n.Constant(name))
        else:
            guide = r.duplicate(r.where(guide, n.Call("ISIRI", (guide.column(name),))), {name: endpoint})
        gaps = [r.unbound(guide.column(v)) for v in guide.variables if v in choice.variables - guide.bound]
        if not gaps:
            answer = self._dependent(service, use, guide, endpoint)
        elif supplied:
            answer = self._dependent(service, use, r.where(guide, n.Call("!", (r.connect("||", gaps),))), endpoint)
        else:
            # A row with no key is compatible with the whole answer, which stands in for as long as there is one.
            gap = r.connect("||", gaps)
            keyless = r.values_of(r.where(guide, gap), [endpoint])
            keyed = self._dependent(service, use, r.where(guide, n.Call("!", (gap,))), endpoint)
            use = self._use(service, None, frozenset(), needed, "polled only while a key of its bind join is unbound")
            whole = self._dependent(service, replace(use, source=url or ""), keyless, endpoint)
            answer = r.union([r.minus(keyed, keyless, [endpoint]), r.join(whole, keyless)])
        return r.drop(answer, [endpoint]) if isinstance(name, str) else r.unify(answer, endpoint, name)

    def _use(
        self, service: a.Service, url: str | None, keys: frozenset[a.Variable], needed: Needed, reason: str
    ) -> Use:
        dataset = service.dataset if isinstance(service, Part) else a.Dataset()
        remote = pattern_clause(
            service.pattern,
            url,
            silent=service.silent,
            bound=keys,
            keep=needed if isinstance(service, Part) else None,
            dataset=dataset,
            base=self._base,
        )
        clause = self._inputs.polled(remote, dataset, self._base)
        if keys and clause.wider and self._bind == "on":
            clause = replace(clause, id=fingerprint(clause.id, "on"), wider=replace(clause.wider, needs_keys=True))
        return Use(clause, url or "", remote.columns, service, estimate(service.pattern), reason)

    def _dependent(self, service: a.Service, use: Use, guide: Relation, endpoint: a.Variable) -> Relation:
        """The answers for the guide's endpoints and keys, each with its `endpoint`."""
        assert isinstance(use.input, Clause)
        key, mark = [endpoint, *(use.variables[column] for column in use.input.bound)], self._inputs.fresh()
        wanted = r.values_of(guide, key)
        check_size([wanted.node])
        clause = replace(use.input, id=fingerprint(use.input.id, wanted.node))
        use = replace(use, input=clause, variables=(*use.variables, endpoint, mark))
        rows = self._inputs.scan(use, certainly_bound(service).intersection(use.variables).union(key))
        covered = r.arrange(r.where(rows, n.Call("BOUND", (rows.column(mark),))), key, provenance=0)
        missing = r.minus(replace(wanted, bound=frozenset(key)), covered, key)
        self._inputs.uses[clause.id] = replace(use, dependency=Dependency(clause.id, wanted.node, missing.node))
        return r.drop(r.where(rows, r.unbound(rows.column(mark))), [mark])
