"""Makes the folders that are missing. Each appears whole or not at all, and one that exists is never touched."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from tests.public_data.derivations import DERIVATIONS
from tests.public_data.manifest import Files, Folder, Manifest, Part, digest_of

_FULL_COMMIT_LENGTH = 40
_REPOSITORY_VARIABLES = ("GIT_DIR", "GIT_INDEX_FILE", "GIT_WORK_TREE")
"""In a git hook they name the project's own repository."""


class FetchError(Exception):
    pass


def fetch(manifest: Manifest, data: Path, names: Sequence[str] = ()) -> bool:
    """These folders, or all, and whether they are there now. One that fails does not stop the others."""
    succeeded = True
    for name in names or manifest.folders:
        try:
            print(f"{name}: {_provide(manifest, name, data / name)}", flush=True)
        except (FetchError, OSError) as error:
            print(f"{name}: failed: {error}", file=sys.stderr, flush=True)
            succeeded = False
    for name, reason in manifest.unavailable.items():
        if not names and not (data / name).exists():
            print(f"{name}: cannot be fetched, so its tests skip: {reason}")
    return succeeded


def _provide(manifest: Manifest, name: str, target: Path) -> str:
    """Gives what to tell the user."""
    if name not in manifest.folders:
        raise FetchError(manifest.unavailable.get(name, f"no such folder: choose from {', '.join(manifest.folders)}"))
    if os.path.lexists(target):
        return "is there already"
    files = _files_of(manifest.folders[name])
    _write(files, target)
    if (digest := digest_of(files)) != manifest.folders[name].digest:
        return f"fetched, but not equal to the files that the tests were written against (its digest is {digest})"
    return "fetched"


def _files_of(folder: Folder) -> Files:
    files: Files = {}
    for part in folder.parts:
        try:
            found = _download(part)
            derived = DERIVATIONS[part.derive](found) if part.derive else found
            if not derived:
                raise FetchError(f"{part.derive} finds nothing in its files")
        except (FetchError, ValueError, SyntaxError) as error:
            raise FetchError(f"{part.repository} at {part.commit}: {error}") from None
        files |= {str(PurePosixPath(part.to, name)): content for name, content in derived.items()}
    return files


def _download(part: Part) -> Files:
    """Only the files that are wanted are transferred, as some origins are large."""
    with tempfile.TemporaryDirectory() as work:
        checkout = Path(work)
        _git(checkout, "init", "--template=")
        _git(checkout, "remote", "add", "origin", part.repository)
        if len(part.commit) == _FULL_COMMIT_LENGTH:
            _git(checkout, "fetch", "--filter=blob:none", "--depth=1", "origin", part.commit)
        else:
            # A server cannot be asked for an abbreviated id, which has to be found among all of its commits.
            _git(checkout, "fetch", "--filter=tree:0", "origin")
        patterns = [str(PurePosixPath("/", part.under, pattern)) for pattern in part.files]
        _git(checkout, "sparse-checkout", "set", "--no-cone", *patterns)
        _git(checkout, "checkout", "--detach", f"{part.commit}^{{commit}}", "--")
        return _matching(checkout, part)


def _matching(checkout: Path, part: Part) -> Files:
    root = checkout / part.under
    files: Files = {}
    for pattern in part.files:
        if not (paths := [path for path in root.glob(pattern) if path.is_file() and not path.is_symlink()]):
            raise FetchError(f"no file matches {PurePosixPath(part.under, pattern)}")
        files |= {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}
    return files


def _git(checkout: Path, *arguments: str) -> None:
    environment = {name: value for name, value in os.environ.items() if name not in _REPOSITORY_VARIABLES}
    # Some cases are about line ends, which a user's settings must not change.
    command = ["git", "-C", str(checkout), "-c", "core.autocrlf=false", *arguments]
    try:
        done = subprocess.run(
            command, env=environment | {"GIT_TERMINAL_PROMPT": "0"}, capture_output=True, text=True, errors="replace"
        )
    except FileNotFoundError:
        raise FetchError("git is not installed") from None
    if done.returncode:
        raise FetchError(f"git {arguments[0]}: {' '.join(done.stderr.split())}")


def _write(files: Files, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as work:
        draft = Path(work, target.name)
        for name, content in files.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).write_bytes(content)
        draft.rename(target)
