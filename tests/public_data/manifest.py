"""What the public test data holds, and where it comes from."""

import hashlib
from pathlib import Path
from typing import TypeAlias

import msgspec
from msgspec import Struct

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
"""Beside the checkout, as the licences of the data are not the project's."""

Files: TypeAlias = dict[str, bytes]
"""Contents by relative path."""


class Part(Struct, frozen=True, forbid_unknown_fields=True):
    """The files below `under` that match the patterns in `files` go below `to`, by way of the function `derive`."""

    repository: str
    commit: str
    licence: str
    files: tuple[str, ...]
    under: str = ""
    to: str = ""
    derive: str | None = None


class Folder(Struct, frozen=True, forbid_unknown_fields=True):
    """`digest` is that of the files that the tests were written against."""

    parts: tuple[Part, ...]
    digest: str


class Manifest(Struct, frozen=True, forbid_unknown_fields=True):
    """`unavailable` gives, for a folder or file that tests read, why it cannot be fetched."""

    folders: dict[str, Folder]
    unavailable: dict[str, str]


def read_manifest() -> Manifest:
    return msgspec.toml.decode(Path(__file__).with_name("manifest.toml").read_bytes(), type=Manifest)


def digest_of(files: Files) -> str:
    return hashlib.sha256(msgspec.msgpack.encode(sorted(files.items()))).hexdigest()[:16]
