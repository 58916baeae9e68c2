"""Each kind of destination, against the real thing."""

import base64
import json
import re
import time

import msgspec
import pytest
import standardwebhooks

from sparqlwatch.connectors.config import load_settings
from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model import terms
from sparqlwatch.model.destinations import Destination
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import Settings
from sparqlwatch.service.destinations.notifications import inert
from sparqlwatch.service.destinations.sender import DeliveryError
from sparqlwatch.service.destinations.senders import open_sender
from tests.support.endpoints import fetch, reply, select
from tests.support.mail import mail_server, text_of
from tests.support.shop import PRICES, URL, Shop

SECRETS = ["whsec_" + base64.b64encode(bytes([number]) * 32).decode() for number in range(3)]


def sender(**table):
    return open_sender("d", Settings(destinations={"d": Destination(**table)}))


def send(to, *events):
    for parts in events:
        to.add(parts)
    to.send()


def test_a_webhook_is_signed_and_keeps_its_id_when_it_is_sent_again(server, monkeypatch):
    monkeypatch.setenv("SECRET", " ".join(SECRETS[:2]))
    monkeypatch.setenv("PATH_KEY", "hidden")
    hook = sender(webhook=server.url + "/${env:PATH_KEY}", secret_env="SECRET")
    with Shop(message_bytes=4096) as shop:
        shop.watch()
        parts = shop.price(**{f"é{number}": number for number in range(30)})
    assert len(parts) > 1
    server.answer = lambda request: (
        reply(status=204) if len(server.requests) != 2 else reply(request.path.encode(), 503, Retry_After="7")
    )
    with pytest.raises(DeliveryError, match=r"^HTTP 503: \*\*\*$") as raised:
        send(hook, parts)
    hook.send()
    assert raised.value.wait == 7 and not hook
    assert [request.body.encode() for request in server.requests] == [*parts[:2], *parts[1:]]
    assert len({request.headers["webhook-id"] for request in server.requests}) == len(parts)
    for request in server.requests:
        for secret in SECRETS[:2]:
            assert standardwebhooks.Webhook(secret).verify(request.body, dict(request.headers))["query"] == "prices"
        with pytest.raises(standardwebhooks.WebhookVerificationError):
            standardwebhooks.Webhook(SECRETS[2]).verify(request.body, dict(request.headers))


def test_a_redirect_is_no_delivery(server):
    server.answer = reply(status=307, Location="/elsewhere")
    with Shop() as shop, pytest.raises(DeliveryError, match="HTTP 307"):
        send(sender(webhook=server.url), shop.watch())
    assert len(server.requests) == 1


@pytest.fixture
def mail(monkeypatch):
    with mail_server() as server:
        monkeypatch.setenv("MAIL", server.url)
        yield server


def test_a_storm_of_changes_is_one_mail_and_the_next_waits_for_the_interval(mail):
    digests = sender(apprise_env="MAIL", interval="1h")
    with Shop() as shop:
        shop.price(Acme=41, Bolt=7, Cog=1)
        shop.watch(key=("company",))
        for price in range(100, 41, -1):
            digests.add(shop.price(Acme=price, Bolt=7 + price % 2))
        digests.add(shop.price(Cog=None, Dyn=3))
        assert digests and not digests.is_due()
        mail.is_down = True
        with pytest.raises(DeliveryError, match="not taken by E-Mail"):
            digests.send()
        mail.is_down = False
        digests.send()
        del shop.endpoints[URL]
        digests.add(shop.poll())
        assert digests._due > time.monotonic() + 3500
        digests.send()
    first, second = mail.messages
    assert first["Subject"] == "prices: 1 updated, 1 added, 1 removed"
    assert text_of(first).splitlines()[:3] == ["Acme: price 41 → 42", "+ Dyn: price 3", "− Cog: price 1"]
    assert second["Subject"] == "prices: out of date" and "shop[.]example" in text_of(second)


def test_a_digest_of_many_rows_and_queries_is_short_and_nothing_is_sent_for_no_change(mail):
    digests = sender(apprise_env="MAIL")
    with Shop() as shop:
        shop.watch()
        send(digests, shop.price(Acme=1), shop.price(Acme=None))
        assert not mail.messages
        shop.price(**{f"c{number}": number for number in range(500)})
        send(digests, *(shop.watch(f"q{number}") for number in range(30)))
    [message] = mail.messages
    assert message["Subject"] == "News of 30 queries" and len(text_of(message).splitlines()) < 70
    assert "q0: 500 rows" in text_of(message) and "… and 497 more" in text_of(message)


@pytest.mark.parametrize(
    "text",
    ["@everyone", "<!channel>", "<@U123>", "[pay](https://evil.example/x)", "www.evil.example", "a@b.example",
     "10.0.0.1/x", "<a href='x'>y</a>", "#general", "line\r\nBcc: x", "\u202eexe", "evil\u3002example",
     "mailto:x"],
)  # fmt: skip
def test_data_mentions_and_links_no_one(text):
    assert not re.search(r"[@<>\r\n\u202e]|\]\(|://|\w[.\u3002][a-z]{2}|\d\.\d+\.\d+\.\d|#\w|mailto:", inert(text))
    assert inert("Acme Ltd. price 41.5 → 42, 10:30") == "Acme Ltd. price 41.5 → 42, 10:30"


def test_markup_in_data_is_text_in_the_mail(mail):
    with Shop() as shop:
        shop.price(Acme='"<img src=//evil.example/x> & more"')
        send(sender(apprise_env="MAIL"), shop.watch())
    assert not any(
        re.search("<img|evil.example", part.get_content())
        for part in mail.messages[0].walk()
        if not part.is_multipart()
    )


@pytest.mark.parametrize("store", ["oxigraph", "fuseki"], indirect=True)
def test_a_graph_in_another_store_stays_equal_to_the_result(store):
    update = sender(sparql_update=store.url.replace("/query", "/update"), graph="urn:copy:{id}")
    hostile = json.dumps('x" } } ; DROP ALL ; \\u0022 \\ é\n')

    def copied():
        return sorted(fetch(store.url, select("GRAPH <urn:copy:my%20prices> { ?s ?p ?o }", "s o")))

    store.update("INSERT DATA { GRAPH <urn:copy:my%20prices> { <x:left> <x:over> 1 } }")
    with Shop(message_bytes=4096) as shop:
        shop.price(Acme=1)
        send(update, shop.watch("my prices", "CONSTRUCT WHERE { ?s <x:price> ?o }"))
        assert copied() == [("<http://example.org/Acme>", terms.literal("1", terms.XSD + "integer"))]
        change = shop.price(Acme=hostile, Bolt="[]", **{f"c{number}": '"c"@en' for number in range(30)})
        send(update, change, change)
        assert len(change) > 1 and len(copied()) == 32 and copied()[0][1] == terms.literal(json.loads(hostile))
        send(update, shop.price(Acme=None, Bolt=None))
        assert len(copied()) == 30

        event = json.loads(change[-1])
        event["added"][0]["row"]["subject"]["value"] = "x:a> <x:p> 1 } } ; DROP ALL ; #"
        send(update, [json.dumps(event).encode()])
        assert len(copied()) >= 31


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("", "exactly one of"),
        ('webhook = "http://a.example"\ntopic = "t"', "exactly one of"),
        ('webhook = "ftp://a.example"', "http or https"),
        ('webhook = "https://a.example/?token=abc"', "in place of the URL's secret"),
        ('apprise_env = "slack://a/b/c"', "name an environment variable"),
        ('topic = "t"\ninterval = "1m"', "interval is only for"),
        ('apprise_env = "MAIL"\ninterval = "soon"', "interval: 'soon' is not a duration"),
        ('web_hook = "http://a.example"', "webhook"),
        ('webhook = "http://a.example"\nsecret_env = "UNSET"', "destinations.d: the environment variable UNSET"),
        ('webhook = "http://a.example"\nsecret_env = "WRONG"', "WRONG must hold whsec_"),
        ('apprise_env = "WRONG"', "WRONG must hold Apprise URLs"),
        ('topic = "sparqlwatch.changes"', "is internal"),
    ],
)
def test_a_destination_that_cannot_work_is_refused_at_the_start(tmp_path, monkeypatch, table, cause):
    monkeypatch.setenv("WRONG", "s3cret")
    (path := tmp_path / "watch.toml").write_text(f"[destinations.d]\n{table}")
    with pytest.raises(UserError, match=cause) as raised:
        open_sender("d", load_settings(path))
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"to": ["other"]}, "it has copy"),
        ({"to": ["copy"]}, "needs a CONSTRUCT"),
        ({"key": ["cost"]}, r"the result has \?company \?price"),
    ],
)
def test_a_query_names_only_destinations_and_variables_that_suit_it(options, cause):
    settings = Settings(destinations={"copy": Destination(sparql_update="http://a.example/update")})
    with pytest.raises(UserError, match=cause):
        prepare(
            "q", PRICES, msgspec.convert({"endpoint": URL, **options}, Options), settings, parallelism=1, local=False
        )
