"""The Aarhus traffic and parking readings of CityBench, from CSV to an RDF stream.

A row is an event with one SSN observation for each measurement. Events are in time order, and times are taken as UTC.
"""

import argparse
import csv
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from sparqlwatch.connectors.text import read_text
from sparqlwatch.datasets import writing
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.terms import RDF_TYPE, XSD, literal
from sparqlwatch.model.times import parse_instant

SES = "http://www.insight-centre.org/dataset/SampleEventService#"
SSN = "http://purl.oclc.org/NET/ssnx/ssn#"
CT = "http://www.insight-centre.org/citytraffic#"

_TRAFFIC = ("timestamp", "report_id", "avgspeed", "vehiclecount", "avgmeasuredtime")
_PARKING = ("updatetime", "garagecode", "vehiclecount", "totalspaces")


class Reading(NamedTuple):
    """`sensor` is a name in `SES`, and the keys of `values` are names in `CT`."""

    time: int
    sensor: str
    values: dict[str, int | float]


def readings(path: Path) -> list[Reading]:
    """The rows in time order. Columns are found by name, in any case, and may be set apart by `,`, `;` or tabs."""
    text = read_text(path)
    header = re.search(r"^.*vehiclecount.*$", text, re.I | re.M)
    start = header.start() if header else 0
    skipped = text.count("\n", 0, start)
    rows = csv.reader(io.StringIO(text[start:]), delimiter=max(",;\t|", key=(header[0] if header else "").count))
    found = []
    try:
        names = [name.strip().lower() for name in next(rows, [])]
        columns = _TRAFFIC if "report_id" in names or "timestamp" in names else _PARKING
        if missing := [name for name in columns if name not in names]:
            raise UserError(f"not Aarhus traffic or parking data: the header has no {', '.join(missing)}")
        for row in rows:
            cells = [cell.strip() for cell in row]
            if any(cells):
                if len(cells) < len(names) or any(cells[len(names) :]):
                    raise UserError(f"the row has {len(cells)} fields, and the header {len(names)}")
                found.append(_reading(*(cells[names.index(name)] for name in columns)))
    except (UserError, csv.Error) as error:
        raise UserError(f"{path}, line {max(1, skipped + rows.line_num)}: {error}") from None
    return sorted(found, key=lambda reading: reading.time)


def _whole(cell: str) -> int:
    """Three decimals are refused, as the point may be there to group thousands."""
    numeric = re.fullmatch(r"-?[0-9]{1,15}(?:\.0{1,2}|(?:\.[0-9]+)?[eE]\+?[0-9]{1,2})?", cell)
    if not numeric or not float(cell).is_integer():
        raise UserError(f"{cell[:40]!r} is not a whole number")
    return int(float(cell))


def _reading(time: str, sensor: str, *cells: str) -> Reading:
    numbers, sensor = [*map(_whole, cells)], sensor.removesuffix(".0")
    if len(numbers) == 2:
        vehicles, spaces = numbers
        return Reading(
            parse_instant(time), f"AarhusParkingData{quote(sensor, '')}", {"ParkingVacancy": spaces - vehicles}
        )
    speed, vehicles, seconds = numbers
    values: dict[str, int | float] = {"AvgSpeed": speed, "VehicleCount": vehicles, "MeasuredTime": seconds}
    if speed and seconds:
        # Vehicles a metre. The road's length is not in the file, so it is taken to be speed times time.
        values["CongestionLevel"] = round(vehicles / (speed / 3.6 * seconds), 6)
    return Reading(parse_instant(time), f"AarhusTrafficData{quote(sensor, '')}", values)


def events(rows: Iterable[Reading]) -> Iterator[str]:
    """N-Quads, an event at a time."""
    for number, (time, sensor, values) in enumerate(rows):
        triples = []
        for kind, value in values.items():
            observation = f"<{SES}{sensor}-{number}-{kind}>"
            datatype = XSD + ("integer" if isinstance(value, int) else "double")
            triples += [
                f"{observation} {RDF_TYPE} <{SSN}Observation>",
                f"{observation} <{SSN}observedBy> <{SES}{sensor}>",
                f"{observation} <{SSN}observedProperty> <{SES}{sensor}-{kind}>",
                f"{observation} <{SSN}hasValue> {literal(str(value), datatype)}",
            ]
        yield writing.event_text(f"<{SES}{sensor}-{number}>", time, triples)


def sensors(rows: Iterable[Reading]) -> Iterator[str]:
    """N-Triples that say what each observed property is: the static data of CityBench's queries."""
    for sensor, kind in dict.fromkeys((row.sensor, kind) for row in rows for kind in row.values):
        observed = f"<{SES}{sensor}-{kind}>"
        yield f"{observed} {RDF_TYPE} <{CT}{kind}> .\n<{SES}{sensor}> <{SSN}observes> {observed} .\n"


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m sparqlwatch.datasets.aarhus", description="Turn Aarhus traffic or parking CSV into N-Quads events."
    )
    parser.add_argument("files", type=Path, nargs="+", help="several are merged into one stream")
    parser.add_argument("--sensors", action="store_true", help="write the sensors' static description instead")

    def generate(given: argparse.Namespace) -> Iterable[str]:
        rows = sorted((row for path in given.files for row in readings(path)), key=lambda row: row.time)
        return sensors(rows) if given.sensors else events(rows)

    writing.run(parser, generate)


if __name__ == "__main__":
    main()
