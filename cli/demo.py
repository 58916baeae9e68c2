"""`demo`: the whole product on one machine, with data that keeps changing."""

from sparqlwatch.cli.flags import EventFormat, For, Jars
from sparqlwatch.cli.stopping import Stopper


def demo(limit: For = None, format: EventFormat = None, jars: Jars = None) -> None:
    """Start everything with changing sample data, and show the changes."""
    with Stopper() as stopper:
        from sparqlwatch.cli import showcase
        from sparqlwatch.cli.inputs import duration
        from sparqlwatch.cli.printer import Printer

        milliseconds = duration("--for", limit)
        showcase.show(Printer(format, stopper), jars, lambda: stopper.after(milliseconds))
