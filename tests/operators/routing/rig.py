"""Seeded operands, and a context whose Python objects can be lost."""

from sparqlwatch.model.join_settings import JoinSettings
from sparqlwatch.model.rows import difference
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.runtime.state import Store
from tests.support.stage import StageRig


def context(**settings):
    return recovered(StageRig(None, settings=Settings(join=JoinSettings(**settings))))


def recovered(rig):
    rig.store = Store(rig.backend)
    return rig


def random_step(generator, tables, new_row, most=12):
    """Change some of the tables in place, and give that as (changes, loads)."""
    changes, loads = {}, {}
    for name in generator.sample(sorted(tables), generator.randint(1, len(tables))):
        old, dropped = tables[name], generator.choice([0, 0.1, 0.1, 0.6])
        new = {row: copies for row, weight in old.items() if (copies := weight - (generator.random() < dropped))}
        for _ in range(generator.randrange(most)):
            row = new_row(name)
            new[row] = new.get(row, 0) + 1
        tables[name] = new
        if generator.random() < 0.08:
            loads[name] = list(new.items())
        else:
            passing = new_row(name)
            changes[name] = [(passing, -1), *difference(new, old).items(), (passing, 1)]
    return changes, loads
