"""What a feed of changes says, whatever its format. Blank nodes have the feed's own labels.

Edits between `Begin` and `Commit` are a transaction. Other edits are one up to the end of their message.
"""

import re
from typing import TypeAlias

from msgspec import Struct

from sparqlwatch.model.terms import Term

Quad: TypeAlias = tuple[Term, Term, Term, Term | None]
"""The default graph is None."""

_ENTITY = re.compile(r"/(?:entity|entity/statement|Special:EntityData)/([A-Za-z][0-9]+)(?:[-$][^/]*)?>\Z")


class _Edit(Struct, frozen=True, tag=True, array_like=True, gc=False):
    """Those of an open transaction are stored, so the names of the classes never change."""


class Insert(_Edit, frozen=True):
    quads: list[Quad]


class Delete(_Edit, frozen=True):
    quads: list[Quad]


class DeleteEntity(_Edit, frozen=True):
    """All that a Wikibase says of the entity with this id, such as Q42."""

    id: str


class Version(_Edit, frozen=True):
    """The quads take the place of the entity's last version, unless that has a later time. None delete it."""

    entity: Term
    time: int | None
    quads: list[Quad]


class Clear(_Edit, frozen=True):
    """Delete all that the feed has added."""


Edit: TypeAlias = Insert | Delete | DeleteEntity | Version | Clear


class Begin(Struct, frozen=True):
    pass


class Commit(Struct, frozen=True):
    pass


class Abort(Struct, frozen=True):
    pass


class Part(Struct, frozen=True):
    """The message is one of `count` that make up the transaction `name`. They are numbered from 0."""

    name: str
    number: int
    count: int


class EndOfMessage(Struct, frozen=True):
    pass


Change: TypeAlias = Edit | Begin | Commit | Abort | Part | EndOfMessage


def entity_id(node: Term) -> str | None:
    """The Wikibase entity that the node is, or is a statement, form, sense or dataset of."""
    return found[1].upper() if (found := _ENTITY.search(node)) else None


def as_patch(edit: Edit) -> str:
    """For a dead letter. What RDF Patch cannot say is a comment."""
    match edit:
        case DeleteEntity(name):
            return f"# delete the entity {name}\n"
        case Clear():
            return "# start again from an empty graph\n"
    mark = "D" if isinstance(edit, Delete) else "A"
    return "".join(f"{mark} {' '.join(filter(None, quad))} .\n" for quad in edit.quads)
