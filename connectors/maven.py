"""Jars by their Maven coordinates, in a per-user cache.

`mvn` fetches them, so the user's mirror and proxy settings hold. A set of jars enters the cache whole or not
at all, and a cached set never runs `mvn` again. A failure raises `JarError` and leaves the cache as it was.
"""

import fcntl
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.fingerprint import fingerprint

FLINK_CONNECTOR = "org.apache.flink:flink-sql-connector-kafka:5.0.0-2.2"
BROKER = ["org.apache.kafka:kafka_2.13:4.1.2", "org.slf4j:slf4j-api:2.0.17", "org.slf4j:slf4j-simple:2.0.17"]
JARS_VARIABLE = "SPARQLWATCH_JARS"
"""Names a folder to take jars from, in place of Maven. A copy of the cache will do."""

_SELF_CONTAINED = {FLINK_CONNECTOR}
"""Shaded jars, whose declared dependencies are already inside them."""
_GOAL = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_COORDINATE = re.compile(r"[\w.-]+:[\w.-]+:[\w.-]+")
_ADVICE = f"give a folder of jars with --jars or {JARS_VARIABLE}"


class JarError(UserError):
    """The jars cannot be had. The message is one line."""


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sparqlwatch" / "jars"


def resolve(coordinates: list[str], *, folder: Path | None = None, env: Mapping[str, str] | None = None) -> list[Path]:
    """The jars of `group:artifact:version` coordinates and of all they need at run time.

    `folder` is used in place of Maven. `env` adds to the environment of `mvn`, for JAVA_HOME.
    """
    for coordinate in coordinates:
        if not _COORDINATE.fullmatch(coordinate):
            raise JarError(f"{coordinate!r} is not of the form group:artifact:version")
    if given := folder or os.environ.get(JARS_VARIABLE):
        return _from_folder(Path(given).resolve(), coordinates)
    _, artifact, version = coordinates[0].split(":")
    target = cache_folder() / f"{artifact}-{version}-{fingerprint(coordinates)[:8]}"
    if not target.is_dir():
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with (target.parent / f"{target.name}.lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                if not target.is_dir():
                    _fetch(coordinates, target, env or {})
        except OSError as error:
            raise JarError(f"cannot fetch {artifact} into {target.parent}: {error.strerror}; {_ADVICE}") from None
    return sorted(target.glob("*.jar"))


def _from_folder(folder: Path, coordinates: list[str]) -> list[Path]:
    """The jar of the first coordinate, and unless it is self-contained, those that lie beside it."""
    _, artifact, version = coordinates[0].split(":")
    found = [*folder.rglob(f"{artifact}-{version}.jar"), *sorted(folder.rglob(f"{artifact}-[0-9]*.jar"))]
    if not found:
        raise JarError(f"{folder} holds no {artifact}-{version}.jar")
    return found[:1] if _SELF_CONTAINED.issuperset(coordinates) else sorted(found[0].parent.glob("*.jar"))


def _fetch(coordinates: list[str], target: Path, env: Mapping[str, str]) -> None:
    name = coordinates[0].partition(":")[2].replace(":", " ")
    mvn = shutil.which("mvn")
    if mvn is None:
        raise JarError(f"cannot fetch {name}: mvn is not installed; install Maven, or {_ADVICE}")
    work = target.with_name(f"{target.name}.partial")
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir()
    try:
        (work / "pom.xml").write_text(_pom(coordinates))
        command = [mvn, "--batch-mode", _GOAL, "-DincludeScope=runtime", "-DoutputDirectory=jars"]
        if failure := _run(command, work, env, name):
            raise JarError(f"cannot fetch {name}: mvn says {failure!r}; {_ADVICE}")
        (work / "jars").rename(target)
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _run(command: list[str], work: Path, env: Mapping[str, str], name: str) -> str | None:
    """Run mvn and show its progress. Returns the cause if it fails."""
    print(f"Fetching {name} with Maven (only once)", file=sys.stderr, flush=True)
    files, errors, last = 0, [], "no output"
    with subprocess.Popen(
        command,
        cwd=work,
        env={**os.environ, **env},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        assert process.stdout
        try:
            for line in process.stdout:
                last = line.strip() or last
                if line.startswith("[ERROR]"):
                    errors.append(line.removeprefix("[ERROR]").strip())
                elif "Downloaded from" in line:
                    files += 1
                    _show_progress(files)
        except BaseException:
            process.kill()
            raise
        finally:
            if files and sys.stderr.isatty():
                print(file=sys.stderr)
    return (errors[0] if errors else last)[:200] if process.returncode else None


def _show_progress(files: int) -> None:
    if sys.stderr.isatty():
        print(f"\r  {files} files", end="", file=sys.stderr, flush=True)
    elif files % 50 == 0:
        print(f"  {files} files", file=sys.stderr, flush=True)


def _pom(coordinates: list[str]) -> str:
    nothing = "<exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion></exclusions>"
    dependencies = "".join(
        "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>{}</dependency>".format(
            *coordinate.split(":"), nothing if coordinate in _SELF_CONTAINED else ""
        )
        for coordinate in coordinates
    )
    return (
        "<project><modelVersion>4.0.0</modelVersion><groupId>sparqlwatch</groupId><artifactId>jars</artifactId>"
        f"<version>1</version><packaging>pom</packaging><dependencies>{dependencies}</dependencies></project>"
    )
