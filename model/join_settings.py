"""How rows are filtered and spread on their way into the join."""

from msgspec import Struct


class JoinSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[join]` table of the configuration file."""
