"""Writing and finding queries, against the real API with no job."""

import gzip
import json

from playwright.sync_api import expect

from tests.service.web.looking import press

BODY = {"query": "SELECT ?s { ?s ?p ?o }", "data": [{"name": "a.ttl", "content": "<x:a> <x:p> 1 ."}]}


def test_a_mistake_is_marked_at_its_place(page, front):
    page.goto(front().url)
    editor = page.get_by_role("textbox", name="Query")
    text = 'SELECT ?s {\n  ?s ?p "😀" ; nope:thing ?o\n}'
    editor.fill(text)
    expect(page.locator("#problem")).to_contain_text("line 2, column 15")
    expect(page.locator(".copy > div:nth-child(2) mark")).to_have_text("nope:thing")
    press(page, "Go there")
    assert editor.evaluate("(area) => area.value.slice(area.selectionStart)") == text[text.index("nope") :]

    editor.fill("SELECT ?s { ?s ?p ?o }")
    expect(page.locator("mark")).to_have_count(0)
    page.get_by_role("textbox", name="Id", exact=True).fill("q")
    page.get_by_role("textbox", name="Endpoint").fill("ftp://127.0.0.1/")
    press(page, "Register")
    expect(page.locator("#problem")).to_contain_text("http")


def test_every_example_has_a_plan(page, front):
    page.goto(front().url)
    examples = page.get_by_role("group", name="Examples").get_by_role("button")
    expect(examples).to_have_count(5)
    for example in examples.all():
        example.click()
        expect(page.locator(".plan")).to_have_count(0)
        press(page, "Explain")
        expect(page.locator(".plan")).to_contain_text("Operators")


def test_files_are_read_as_saved_and_an_edit_cannot_lose_them(page, front):
    http, turtle = front(), '<x:a> <x:p> "é😀" .\r\n'
    saved = {f"{encoding}.TTL": turtle.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")}
    saved["packed.ttl.gz"] = gzip.compress(turtle.encode())
    files = [{"name": name, "mimeType": "text/turtle", "buffer": content} for name, content in saved.items()]
    http.put("/queries/q", json={**BODY, "provenance": True})
    page.goto(f"{http.url}/#/edit/q")
    press(page, "Save")
    expect(page.locator("#problem")).to_contain_text("Attach a.ttl again")

    press(page, "Take off a.ttl")
    page.get_by_label("Data").set_input_files([*files, {**files[0], "name": "old.ttl", "buffer": b"caf\xe9 "}])
    expect(page.locator("#problem")).to_contain_text("old.ttl: this is neither UTF-8 nor UTF-16")
    with page.expect_request(lambda request: request.method == "PUT") as sent:
        press(page, "Save")
    documents = [{"name": name.removesuffix(".gz"), "content": turtle} for name in saved]
    assert json.loads(sent.value.post_data) == {**BODY, "data": documents, "provenance": True}
    expect(page.locator(".heading .badge")).to_have_text("pending")


def test_the_list_is_paged_and_filtered_and_an_id_is_not_taken_unasked(page, front):
    http = front()
    http.post("/queries", json={"queries": [{"id": f"q{number:03}", **BODY} for number in range(120)]})
    page.goto(http.url)
    names = page.locator("#queries .name")
    expect(page.get_by_role("heading", name="q000")).to_be_visible()
    for first in (0, 50):
        expect(names).to_have_text([f"q{number:03}" for number in range(first, first + 50)])
        press(page, "Next queries")
    expect(names).to_have_count(20)
    page.get_by_label("Filter by id").fill("07")
    expect(names).to_have_text(["q007", *(f"q07{digit}" for digit in range(10)), "q107"])
    page.get_by_label("State").select_option("error")
    expect(names).to_have_count(0)

    page.get_by_role("link", name="New query").click()
    press(page, "Two files")
    page.get_by_role("textbox", name="Id", exact=True).fill("q007")
    press(page, "Register")
    press(page, "Cancel")
    expect(page.locator("form.compose")).to_have_attribute("aria-busy", "false")
    assert http.get("/queries/q007").json()["query"] == BODY["query"]


def test_the_token_is_asked_for_once(page, front):
    http, urls = front("s3cret"), []
    http.put("/queries/q", json=BODY, headers={"Authorization": "Bearer s3cret"})
    page.on("request", lambda request: urls.append(request.url))
    page.goto(http.url)
    token = page.get_by_role("dialog").locator("input")
    token.fill("wrong")
    token.press("Enter")
    expect(page.get_by_text("That token was refused.")).to_be_visible()
    token.fill("s3cret")
    with page.expect_response("**/queries/q/events") as events:
        token.press("Enter")
    assert events.value.status == 200
    page.reload()
    expect(page.get_by_role("heading", name="q", exact=True)).to_be_visible()
    assert not [url for url in urls if "s3cret" in url]


def test_a_narrow_screen_never_scrolls_sideways(page, front):
    http, name = front(), "long" * 40
    http.put(f"/queries/{name}", json=BODY)
    page.set_viewport_size({"width": 340, "height": 700})
    for view in ("queries", "edit"):
        page.goto(f"{http.url}/#/{view}/{name}")
        expect(page.get_by_role("heading", level=1)).to_have_text(f"Edit {name}" if view == "edit" else name)
        assert page.evaluate("document.documentElement.scrollWidth") == 340


def test_confirm_and_verbatim_are_sent(page, front):
    page.goto(front().url)
    body = {"query": "SELECT ?s { ?s ?p{2} ?o }", "endpoint": "http://127.0.0.1:1/", "confirm": 2, "verbatim": True}
    page.get_by_role("textbox", name="Query").fill(body["query"])
    page.get_by_role("textbox", name="Id", exact=True).fill("q")
    page.get_by_role("textbox", name="Endpoint").fill(body["endpoint"])
    expect(page.locator("#problem")).to_contain_text("--verbatim")
    page.get_by_text("Polling, files, streams and joins").click()
    page.get_by_label("Confirm").fill("2")
    page.get_by_label("Send the text verbatim").check()
    with page.expect_request(lambda request: request.method == "PUT") as sent:
        press(page, "Register")
    assert json.loads(sent.value.post_data) == body
    expect(page.locator(".heading .badge")).to_have_text("pending")
