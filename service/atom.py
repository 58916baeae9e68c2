"""A query's latest events as an Atom feed. All that comes from data is text."""

import re
from collections.abc import Sequence
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, tostring

from sparqlwatch.model.events import Event
from sparqlwatch.service.digest import Digest

_MOST_LINES = 50
_NOT_IN_XML = re.compile("[^\t\n -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def atom_feed(query: str, epoch: str, events: Sequence[Event], service: str, now: str) -> bytes:
    """`events` are oldest first, and `service` is its address, with a last slash."""
    name = quote(query, safe="")
    page, feed = f"{service}#/queries/{name}", Element("feed", xmlns="http://www.w3.org/2005/Atom")
    _texts(feed, id=f"urn:sparqlwatch:query:{name}", title=query, updated=events[-1].time if events else now)
    _texts(SubElement(feed, "author"), name="sparqlwatch")
    SubElement(feed, "link", rel="self", href=f"{service}queries/{name}/feed")
    SubElement(feed, "link", href=page)
    for event in reversed(events):
        (digest := Digest(query)).add([event])
        if headline := digest.headline():
            lines, entry = digest.lines(_MOST_LINES), SubElement(feed, "entry")
            title = lines[0] if len(lines) == 1 and event.kind in ("change", "match") else headline
            _texts(entry, id=f"urn:sparqlwatch:event:{epoch}:{event.seq}", title=title, updated=event.time)
            SubElement(entry, "link", href=page)
            division = SubElement(
                SubElement(entry, "content", type="xhtml"), "div", xmlns="http://www.w3.org/1999/xhtml"
            )
            for line in lines or [headline]:
                _texts(division, p=line)
    document: bytes = tostring(feed, "utf-8", xml_declaration=True)
    return document


def _texts(parent: Element, **texts: str) -> None:
    for tag, text in texts.items():
        SubElement(parent, tag).text = _NOT_IN_XML.sub("\ufffd", text)
