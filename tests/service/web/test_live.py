"""The page in a real browser, against the real service and real endpoints."""

import uuid

import pytest
from playwright.sync_api import expect

from tests.service.web.looking import expect_rows, fade_marks, hold_marks, press, rows
from tests.support.servers import Oxigraph
from tests.support.service import eventually

pytestmark = pytest.mark.flink

PRICES = "SELECT ?item ?price { ?item <x:price> ?price } ORDER BY DESC(?price)"


@pytest.fixture
def shop():
    with Oxigraph() as server:
        server.update("INSERT DATA { <x:a> <x:price> 10 . <x:b> <x:price> 20 . <x:c> <x:price> 30 }")
        yield server


@pytest.fixture
def name(browser, service):
    name = f"web {uuid.uuid4().hex[:8]}"
    yield name
    for query in service.client.list():
        if query.id.startswith(name):
            service.client.remove(query.id)


def test_the_link_to_flink_shows_the_running_job_through_the_service(page, service):
    page.goto(service.url)
    page.goto(page.get_by_role("link", name="Flink web UI").evaluate("link => link.href"))
    assert page.url.startswith(f"{service.url}/flink/")
    page.get_by_role("cell", name="sparqlwatch", exact=True).click()
    expect(page.get_by_role("cell", name="Poll endpoints").first).to_be_visible()


def test_a_query_from_writing_to_removal(page, service, shop, name):
    hold_marks(page)
    page.goto(f"{service.url}/#/new")
    page.get_by_role("textbox", name="Query").fill(PRICES)
    page.get_by_role("textbox", name="Id", exact=True).fill(name)
    page.get_by_role("textbox", name="Endpoint").fill(shop.url)
    page.get_by_label("Poll every").fill("100ms")
    page.keyboard.press("Control+Enter")
    expect_rows(page, "1x:c30", "2x:b20", "3x:a10")

    shop.update(
        "DELETE { <x:a> <x:price> 10 . <x:b> <x:price> 20 } INSERT { <x:a> <x:price> 40 . <x:d> <x:price> 5 } WHERE {}"
    )
    expect_rows(page, "~1x:a10 40", "2x:c30", "+3x:d5")
    expect(rows(page, "removed")).to_have_text(["−x:b20"])
    fade_marks(page)
    expect_rows(page, "1x:a40", "2x:c30", "3x:d5")

    with page.expect_request(lambda request: "last-event-id" in request.headers):
        page.evaluate("window.stop()")
        shop.update("DELETE DATA { <x:c> <x:price> 30 }")
    expect_rows(page, "1x:a40", "2x:d5")

    press(page, "Pause")
    shop.update("INSERT DATA { <x:e> <x:price> 7 }")
    eventually(lambda: len(service.client.result(name)) == 3)
    expect_rows(page, "1x:a40", "2x:d5")
    press(page, "Resume")
    expect_rows(page, "1x:a40", "+2x:e7", "3x:d5")

    page.get_by_text("Export").click()
    with page.expect_download() as download:
        press(page, "CSV")
    assert download.value.path().read_bytes() == b"item,price\r\nx:a,40\r\nx:e,7\r\nx:d,5\r\n"

    page.get_by_label("Filter by id").fill(name.upper())
    expect(page.locator("#queries li")).to_have_text([f"{name} live"])
    endpoint = page.locator("#endpoints li", has_text=f":{shop.port}/")
    for text in ("live", "1 clause", "next poll"):
        expect(endpoint).to_contain_text(text)
    page.get_by_role("tab", name="Plan").click()
    expect(page.locator(".plan")).to_contain_text(shop.url)

    service.client.add(name, "ASK { ?item <x:price> 40 }", endpoint=shop.url)
    expect(page.locator(".answer")).to_have_text("true")

    press(page, "Remove")
    page.get_by_role("dialog").get_by_role("button", name="Remove").click()
    expect(page.get_by_text("No query matches.")).to_be_visible()
    assert name not in [query.id for query in service.client.list()]


def test_provenance_is_drawn_and_follows_the_chosen_row(page, service, shop, name):
    with Oxigraph() as reviews:
        reviews.update('INSERT DATA { <x:c> <x:review> "good", "fine" . <x:a> <x:review> "poor" }')
        query = f"""SELECT ?item ?price (COUNT(?text) AS ?reviews) {{
            SERVICE <{shop.url}> {{ ?item <x:price> ?price }} SERVICE <{reviews.url}> {{ ?item <x:review> ?text }}
        }} GROUP BY ?item ?price ORDER BY ?price"""
        service.client.add(name, query, every="100ms", provenance=True)
        page.goto(f"{service.url}/#/queries/{name}")
        expect_rows(page, "1x:a101", "2x:c302")
        rows(page).first.focus()
        page.keyboard.press("Enter")
        drawing = page.get_by_role("img", name="Derived from")
        expect(drawing.locator(".sum")).to_have_count(1)
        expect(drawing.locator(".product")).to_have_count(1)
        sources = sorted(server.url.removeprefix("http://") for server in (shop, reviews))
        expect(drawing.locator(".source")).to_have_text(sources)

        reviews.update('INSERT DATA { <x:a> <x:review> "better" }')
        expect(drawing.locator(".product")).to_have_count(2)
        expect(drawing.locator(".fresh")).to_contain_text([reviews.url])
        page.keyboard.press("ArrowDown")
        expect(page.locator(".detail dd")).to_contain_text(["x:c", "30", "2"])
        page.keyboard.press("Escape")
        expect(drawing).to_be_hidden()

    expect(page.get_by_text("The result may be out of date.")).to_be_visible()
    expect(page.locator("#endpoints li", has_text=f":{reviews.port}/")).to_contain_text("failed")
    expect(rows(page)).to_have_count(2)


def test_data_that_looks_like_markup_stays_text(page, service, shop, name):
    markup = ["<img src=x onerror=document.title=1>", "</td><script>document.title=2</script>", "&lt;b&gt;"]
    iris = ["javascript:document.title=3", "data:text/html,4", f"{shop.origin}/page"]
    objects = [f'"{text}"' for text in markup] + [f"<{iri}>" for iri in iris]
    shop.update(f"INSERT DATA {{ <x:a> <x:says> {', '.join(objects)} }}")
    query = f"# {markup[0]}\nSELECT ?constructor ?__proto__ {{ ?s <x:says> ?__proto__ }} ORDER BY STR(?__proto__)"
    data = [{"name": f"{markup[0]}.nt", "content": '<x:a> <x:says> "zero" .'}]
    service.client.add(name, query, endpoint=shop.url, provenance=True)
    service.client.add(f"{name} file", query, data=data, provenance=True)

    page.goto(f"{service.url}/#/queries/{name}")
    expect_rows(page, *(f"{place}–{text}" for place, text in enumerate(sorted(markup + iris), 1)))
    assert [link.get_attribute("href") for link in page.locator(".result a").all()] == iris[2:]
    rows(page).nth(2).click()
    expect(page.locator(".detail dd").last).to_have_text(markup[0])
    expect(page.locator("#view :is(img, script, b)")).to_have_count(0)

    page.goto(f"{service.url}/#/queries/{name} file")
    page.get_by_text("zero").click()
    expect(page.locator(".token title")).to_contain_text(markup[0])
    for tab in ("Plan", "Query"):
        page.get_by_role("tab", name=tab).click()
        expect(page.get_by_role("tabpanel").locator("pre")).to_contain_text(markup[0])
        expect(page.locator("#view img")).to_have_count(0)


def test_matches_and_window_ends(page, service, name):
    stream = f"x:{name[4:]}"

    def publish(second, value):
        time = f'"2026-01-01T10:00:{second:02}Z"^^<http://www.w3.org/2001/XMLSchema#dateTime>'
        event = f"<x:e{second}> <http://www.w3.org/ns/prov#generatedAtTime> {time} ."
        service.client.publish(stream, f"{event} <x:e{second}> {{ <x:a> <x:reading> {value} }}", "application/trig")

    window = (
        f"SELECT ?n FROM NAMED WINDOW <x:w> ON <{stream}> [RANGE PT10S STEP PT10S] {{ WINDOW <x:w> {{ ?s ?p ?n }} }}"
    )
    service.client.add(name, f"SELECT ?n FROM STREAM <{stream}> {{ ?s <x:reading> ?n FILTER(?n > 1) }}")
    service.client.add(f"{name} window", window)
    service.client.add(f"{name} new", f"REGISTER ISTREAM <x:out> AS {window}")
    with page.expect_response("**/events"):
        page.goto(f"{service.url}/#/queries/{name}")
    expect(page.locator(".heading .badge")).to_have_text("live")
    for second, value in ((1, 1), (2, 7), (11, 8)):
        publish(second, value)
    expect(page.locator(".log tbody th")).to_contain_text(["match x:e11", "match x:e2"])
    expect(page.locator(".log .added")).to_have_text(["+8", "+7"])

    page.goto(f"{service.url}/#/queries/{name} window")
    expect(page.locator(".progress")).to_contain_text("window ending 2026-01-01 10:00:10")
    expect(rows(page)).to_have_count(2)

    page.goto(f"{service.url}/#/queries/{name} new")
    expect(page.get_by_role("tab")).to_have_text(["Events", "Plan", "Query"])
    expect(page.locator(".log tbody th")).to_contain_text(["snapshot"])
    publish(21, 9)
    expect(page.locator(".log tbody").first).to_contain_text("window ending 2026-01-01 10:00:20")
    expect(page.locator(".log tbody").first.locator(".added")).to_have_text(["+8"])


def test_the_first_example_runs_and_a_dead_endpoint_is_named(page, service, shop, name):
    page.goto(f"{service.url}/#/new")
    press(page, "Two files")
    page.get_by_role("textbox", name="Id", exact=True).fill(name)
    press(page, "Register")
    expect_rows(page, "1:engines10000", "2:compilers6100")

    shop.stop()
    service.client.add(name, PRICES, endpoint=shop.url)
    expect(page.locator(".notices")).to_contain_text(shop.url)
    expect(page.locator(".row-count")).to_have_text("No result yet")
