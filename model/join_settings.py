"""How rows are filtered and spread on their way into the join."""

from typing import Annotated

from msgspec import Meta, Struct


class JoinSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[join]` table of the configuration file."""

    hot_key_rows: Annotated[int, Meta(ge=1)] = 100
    """The absolute threshold: a key with fewer rows than this in every input is never hot."""
    hot_key_share: Annotated[float, Meta(ge=0.01, le=1000)] = 0.1
    """The relative threshold: a hot key also has this share of the rows of an average bucket."""
    bloom_generations: Annotated[int, Meta(ge=1, le=64)] = 4
    """How many Bloom filters share a builder's keys."""
    bloom_error_rate: Annotated[float, Meta(ge=1e-9, le=0.5)] = 0.01
    """The chance that a builder's filters together accept a key that they never had."""
