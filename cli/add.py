"""`add`: registers query files, or keeps the service equal to a folder of them."""

import socket
import subprocess
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sparqlwatch.cli.console import say
from sparqlwatch.cli.flags import QueryFiles, QueryFlags, Server, Token, with_flags
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.locations import Source, source_of
from sparqlwatch.model.option_lines import option_lines
from sparqlwatch.model.topics import DEFAULT_PREFIX

if TYPE_CHECKING:
    from sparqlwatch.cli.inputs import QueryText
    from sparqlwatch.model.options import Options
    from sparqlwatch.service.client import Client

_BATCH, _BATCH_BYTES = 500, 8 * 2**20


@with_flags(QueryFlags)
def add(
    files: QueryFiles,
    flags: QueryFlags,
    query_id: Annotated[str | None, typer.Option("--id", metavar="ID", help="In place of the file's stem.")] = None,
    prune: Annotated[bool, typer.Option("--prune", help="Remove the folder's queries whose files are gone.")] = False,
    group: Annotated[
        str | None, typer.Option(metavar="NAME", help="What --prune knows the folder by, in place of where it is.")
    ] = None,
    server: Server = None,
    token: Token = None,
) -> None:
    """Register queries with the service.

    They replace any with the same ids. The events of a stream that is given as a file are then published.
    """
    import msgspec

    from sparqlwatch.cli import inputs
    from sparqlwatch.service.client import Client

    queries, client = inputs.read_queries(files, may_be_none=prune), Client(server, token)
    groups = {path: group or folder_group(path) for path in files if path.is_dir()}
    if prune and not groups:
        raise UserError("--prune needs a folder")
    if query_id is not None:
        if len(queries) != 1:
            raise UserError("--id names one query, but several files are given")
        queries = [queries[0]._replace(id=query_id)]
    prefix = cache(lambda: client.health().prefix or DEFAULT_PREFIX)
    alike: defaultdict[bytes, list[QueryText]] = defaultdict(list)
    replays: defaultdict[float | None, dict[Stream, None]] = defaultdict(dict)
    for query in queries:
        own = inputs.with_own_options(flags, query)
        body, streams = _body(inputs.read_options(own, prefix), own.given)
        alike[msgspec.json.encode(body | {"group": groups[query.root] if query.root else group})].append(query)
        replays[own.rate].update(dict.fromkeys(streams))
    worst = max(
        (_register(client, own, msgspec.json.decode(body), len(body)) for body, own in alike.items()), default=0
    )
    if worst >= 400:
        raise typer.Exit(1 if worst >= 500 else 2)
    kept = {query.id for query in queries}
    for info in client.list() if prune else ():
        if info.options.get("group") in groups.values() and info.id not in kept:
            client.remove(info.id)
            say(f"removed {info.id}")
    for rate, sources in replays.items():
        if sources:
            from sparqlwatch.cli.upload import upload

            upload(client, list(sources), rate=rate)


def folder_group(folder: Path) -> str:
    """The same for every checkout of a git repository, and else for this folder on this machine."""

    def git(*arguments: str) -> str:
        return (
            subprocess.run(["git", "-C", folder, *arguments], capture_output=True, check=True)
            .stdout.decode(errors="replace")
            .strip()
        )

    place = socket.gethostname(), ascii(folder.resolve())
    with suppress(OSError, subprocess.CalledProcessError):
        # In CI the URL may hold a token, and one repository has several spellings.
        origin = git("config", "remote.origin.url").rpartition("@")[2].rpartition("://")[2]
        place = origin.replace(":", "/").removesuffix("/").removesuffix(".git"), git("rev-parse", "--show-prefix")
    return f"folder-{fingerprint(place)[:16]}"


def _body(options: "Options", given: frozenset[str]) -> tuple[dict[str, Any], list[Stream]]:
    """For the service, and the files to publish. A default that was given is sent, to win over a `#+` line."""
    import msgspec

    files = {iri: place for iri, place in options.stream.items() if source_of(place) is Source.FILE}
    reading = {"time_unit": options.time_unit, "sort": options.sort}
    like = msgspec.structs.replace(Stream("", "", options.stream_format, options.time_predicate), **reading)
    if files:
        others = {iri: place for iri, place in options.stream.items() if iri not in files}
        options = msgspec.structs.replace(options, stream=others, rate=None, stream_format=None, sort=False)
    body = {name: getattr(options, name) for name in sorted(given)} | msgspec.to_builtins(options)
    return body, [msgspec.structs.replace(like, iri=iri, location=place) for iri, place in files.items()]


def _register(client: "Client", queries: "Sequence[QueryText]", body: dict[str, Any], size: int) -> int:
    """Gives the worst status."""
    batch = max(1, min(_BATCH, _BATCH_BYTES // (size + max(len(query.text) for query in queries))))
    outcomes = client.add_many({query.id: query.text for query in queries}, batch, **body)
    for query, outcome in zip(queries, outcomes, strict=True):
        told = option_lines(query.text).warnings if outcome.warnings else []
        for warning in outcome.warnings:
            if warning not in told:
                say(f"{query.path}: warning: {warning}")
        if problem := outcome.problem:
            say(f"sparqlwatch: {query.describe(problem.error, problem.line, problem.column)}")
        else:
            say(f"{'added' if outcome.status == 201 else 'registered again:'} {query.id}")
    return max(outcome.status for outcome in outcomes)
