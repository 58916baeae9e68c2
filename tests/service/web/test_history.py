"""A query's past and its destination, in a real browser against the real service."""

import pytest
from playwright.sync_api import expect

from tests.service.api.test_delivery import prices, set_price
from tests.service.web.looking import expect_rows, rows
from tests.service.web.test_live import PRICES, name, shop  # noqa: F401
from tests.support.endpoints import reply
from tests.support.service import eventually

pytestmark = pytest.mark.flink


def test_the_timeline_shows_the_result_at_each_change_and_a_plot(page, service, hook, name, shop):  # noqa: F811
    client, hook.answer = service.client, reply(b"<b>away</b> for now", 503)
    try:
        client.add(name, PRICES, endpoint=shop.url, every="100ms", key=["item"], to=["hook"])
        client.result(name)
        for item, price in (("a", 15), ("b", 12), ("a", 25)):
            set_price(shop, item, price)
            eventually(lambda price=price: price in prices(client.result(name)))
        page.goto(f"{service.url}/#/queries/{name}")
        expect(page.get_by_role("region", name="Destinations")).to_contain_text("HTTP 503: away for now")
    finally:
        hook.answer = reply(status=204)
    page.get_by_role("tab", name="History").click()
    expect(page.locator(".timeline")).to_contain_text("3 changes · back to")
    expect(page.locator(".plot .series")).to_have_count(3)
    expect(page.locator(".plot .names span")).to_have_text(["x:a", "x:b", "x:c"])
    expect(rows(page, "changed")).to_have_text("~2x:a15 25")
    page.get_by_role("slider").fill("0")
    expect_rows(page, "1x:c30", "2x:b20", "3x:a10")
    page.get_by_label("Until").fill("1h")
    page.get_by_label("Until").press("Enter")
    expect(page.locator(".timeline")).to_contain_text("goes back to")
