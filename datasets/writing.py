"""Generated events as N-Quads, and the command-line plumbing that the generators share."""

import argparse
import gzip
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.marked_events import GENERATED_AT
from sparqlwatch.model.terms import XSD, Term
from sparqlwatch.model.times import format_instant, parse_instant

START = parse_instant("2024-01-01T00:00:00Z")


def event_text(name: Term, time: int, triples: Iterable[str]) -> str:
    """One event, which is also one Kafka record. A triple is its three terms, joined by spaces."""
    stamp = f'{name} <{GENERATED_AT}> "{format_instant(time)}"^^<{XSD}dateTime> .\n'
    return stamp + f" {name} .\n".join([*triples, ""])


def write(texts: Iterable[str], path: Path) -> None:
    """A name that ends in `.gz` is compressed."""
    with gzip.GzipFile(path, "wb", 1, mtime=0) if path.suffix.lower() == ".gz" else path.open("wb") as file:
        for text in texts:
            file.write(text.encode())


def positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def run(parser: argparse.ArgumentParser, generate: Callable[[argparse.Namespace], Iterable[str]]) -> None:
    parser.add_argument("-o", "--output", type=Path, help="a file, compressed if it ends in .gz (default: print)")
    arguments = parser.parse_args()
    try:
        texts = generate(arguments)
        if arguments.output:
            write(texts, arguments.output)
        else:
            sys.stdout.buffer.writelines(text.encode() for text in texts)
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (UserError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
