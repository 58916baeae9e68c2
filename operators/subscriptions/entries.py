"""What is stored of a subscription, in each split of its stream and in the admit stage."""

from typing import Literal

from msgspec import Struct

from sparqlwatch.model.plan import Registration
from sparqlwatch.operators.results import render
from sparqlwatch.operators.runtime.state import Store
from sparqlwatch.operators.subscriptions.evaluation import Program, program_of
from sparqlwatch.operators.subscriptions.needs import Link, links_of
from sparqlwatch.operators.subscriptions.notices import Form

ENTRIES = "subscriptions"
"""The table, by epoch."""


class Member(Struct, array_like=True, gc=False):
    """All that is kept in memory of one subscription. Each key numbers them in the order of their arrival."""

    number: int
    query: str
    epoch: str
    plan: str
    matching: Literal["osma", "csma"]
    form: Form
    name_bytes: int
    close_at_end: bool
    failed: bool = False


class Entry(Struct, array_like=True):
    member: Member
    source: str
    links: list[Link]
    program: Program


def stored_entry(store: Store, member: Member) -> Entry:
    entry: Entry | None = store.get(ENTRIES, member.epoch, Entry)
    assert entry is not None
    return entry


def entry_of(registration: Registration, number: int) -> Entry:
    member = Member(
        number,
        registration.query,
        registration.epoch,
        registration.plan.id,
        registration.matching,
        registration.notify,
        render.name_bytes(registration.variables),
        registration.close_at_end,
    )
    return Entry(member, registration.plan.streams[0].iri, list(links_of(registration)), program_of(registration))
