"""Redirects, proxies, certificates, credentials, and which targets are allowed."""

import base64
import select as readiness
import shutil
import socket
import ssl
import subprocess
import urllib.request
from contextlib import closing

import msgspec
import pytest

from sparqlwatch.connectors.http import HttpClient, connections, digest
from sparqlwatch.connectors.http.proxies import proxy_for
from sparqlwatch.connectors.http.urls import Origin, split_url
from sparqlwatch.connectors.sparql import check_endpoint
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Clause
from sparqlwatch.operators.polling.client import PollError
from tests.support.endpoints import Faulty, PollRig, fetch, polling, reply, results, select

ANSWER = [('"a"',)]
SECRET = "s3cret-w0rd"
LOGINS = {"basic": "Basic " + base64.b64encode(f"ann:{SECRET}".encode()).decode(), "bearer": f"Bearer {SECRET}"}


@pytest.fixture
def login(monkeypatch):
    monkeypatch.setenv("TEST_SECRET", SECRET)
    return lambda url, auth: {url: {"auth": auth, "user": "ann", "secret_env": "TEST_SECRET"}}


@pytest.fixture
def secure(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out ca.pem"
    names = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(f"{make} {names}".split(), cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "ca.pem", tmp_path / "key.pem")
    with Faulty(tls=tls) as server:
        server.ca_file = str(tmp_path / "ca.pem")
        yield server


def test_a_request_names_its_sender_and_keeps_the_urls_parameters(server):
    fetch(server.url + "?default-graph-uri=urn:g")
    fetch(server.url + "?default-graph-uri=urn:g", select("?s ?p ?o . " * 300), user_agent="ours (ann@example.org)")
    short, long = server.requests
    assert (short.method, long.method) == ("GET", "POST")
    assert short.headers["User-Agent"].startswith("sparqlwatch/")
    assert long.headers["User-Agent"] == "ours (ann@example.org)"
    assert short.fields["default-graph-uri"] == long.fields["default-graph-uri"] == ["urn:g"]


@pytest.mark.parametrize("status", [301, 302, 307, 308])
@pytest.mark.parametrize("patterns", [1, 300])
def test_a_redirect_keeps_the_query_and_drops_the_credentials(server, login, status, patterns):
    clause = select("?s ?p ?o . " * patterns)
    with Faulty(reply(status=status, Location=server.url)) as old:
        assert fetch(old.url, clause, endpoints=login(old.url, "bearer")) == ANSWER
    assert old.requests[0].headers["Authorization"] == LOGINS["bearer"]
    assert server.requests[0].fields["query"] == [clause.text]
    assert "Authorization" not in server.requests[0].headers


def test_another_hosts_digest_challenge_is_not_answered(server, login):
    server.answer = reply(status=401, WWW_Authenticate='Digest realm="r", nonce="n"')
    with Faulty(reply(status=302, Location=server.url)) as old, pytest.raises(PollError, match="HTTP 401"):
        fetch(old.url, endpoints=login(old.url, "digest"))
    assert ["Authorization" in request.headers for request in server.requests] == [False]


def test_redirects_are_held_to_the_rules(server, tmp_path):
    with Faulty(reply(status=302, Location=server.url)) as old:
        with pytest.raises(PollError, match=r"redirect was refused.*polling\.allow"):
            fetch(old.url, allow=[old.url])
        with pytest.raises(PollError, match="exposed service refuses"):
            fetch(old.url, allow=["*", old.url], exposed=True)
        old.answer = reply(status=302, Location=tmp_path.as_uri())
        with pytest.raises(PollError, match="http or https"):
            fetch(old.url)
    assert len(old.requests) == 3
    assert not server.requests


@pytest.mark.parametrize("auth", LOGINS)
def test_credentials_reach_the_endpoint_and_nothing_else(server, login, auth, caplog):
    def echo(request):
        return reply(f"no access for {request.headers['Authorization']} ({SECRET})".encode(), 403)

    with PollRig(server.url, endpoints=login(server.url, auth)) as rig:
        rig.watch()
        assert rig.next().rows == ANSWER
        server.answer = echo
        failure = rig.next()
    assert server.requests[0].headers["Authorization"] == LOGINS[auth]
    assert failure.message.startswith("HTTP 403: no access for")
    seen = repr((failure, rig.written, rig.backend, rig.settings, caplog.text))
    assert SECRET not in seen
    assert LOGINS[auth].split()[1] not in seen


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_secret_in_a_file(server, tmp_path, encoding):
    (path := tmp_path / "token").write_bytes(f"{SECRET}\r\n".encode(encoding))
    fetch(server.url, endpoints={server.url: {"auth": "bearer", "secret_file": str(path)}})
    assert server.requests[0].headers["Authorization"] == LOGINS["bearer"]


def test_a_missing_secret_is_named(server, login, monkeypatch):
    monkeypatch.delenv("TEST_SECRET")
    with pytest.raises(PollError, match="TEST_SECRET is empty or not set"):
        fetch(server.url, endpoints=login(server.url, "basic"))


def test_a_custom_certificate_authority(secure, server):
    with pytest.raises(PollError, match="certificate is not trusted"):
        fetch(secure.url)
    assert fetch(secure.url, ca_file=secure.ca_file) == ANSWER
    secure.answer = reply(status=302, Location=server.url)
    with pytest.raises(PollError, match="from https to http"):
        fetch(secure.url, ca_file=secure.ca_file)


def test_http_through_a_proxy(server):
    with Faulty(reply(results("proxied"))) as proxy:
        assert fetch(server.url, proxy=proxy.url) == [('"proxied"',)]
    assert proxy.requests[0].path.startswith(server.url + "?query=")


def test_https_through_a_proxy(secure):
    def tunnel(request):
        with socket.create_connection(secure.server_address) as far:
            other = {far: request.socket, request.socket: far}
            request.socket.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            while data := (ready := readiness.select(other, [], [])[0][0]).recv(65536):
                other[ready].sendall(data)

    with Faulty(tunnel) as proxy:
        assert fetch(secure.url, proxy=proxy.url, ca_file=secure.ca_file) == ANSWER
    assert (proxy.requests[0].method, proxy.requests[0].path) == ("CONNECT", f"127.0.0.1:{secure.server_port}")


def test_a_proxys_password_goes_to_the_proxy(server):
    with Faulty() as proxy, closing(HttpClient(5, 1000, proxy=proxy.url.replace("//", "//ann:pw@"))) as client:
        client.request(split_url(server.url).origin, "/", {})
    assert proxy.requests[0].headers["Proxy-Authorization"] == "Basic YW5uOnB3"


@pytest.fixture
def names(monkeypatch):
    """The answers of the name server, in turn."""
    answers = []
    monkeypatch.setattr(connections, "resolve", lambda host: answers.pop(0))
    return answers


def test_the_connection_goes_to_the_address_that_was_checked(server, names):
    names += [["127.0.0.1"], ["127.0.0.2"]]
    url = f"http://name.invalid:{server.server_port}/sparql"
    assert fetch(url, exposed=True, allow=["*", "127.0.0.1"], proxy="") == ANSWER
    assert server.requests[0].headers["Host"] == f"name.invalid:{server.server_port}"
    with pytest.raises(PollError, match="exposed service refuses"):
        fetch(url, exposed=True, allow=["*", "127.0.0.1"], proxy="")


def test_a_certificate_must_have_the_name_and_not_just_the_address(secure, names):
    names.append(["127.0.0.1"])
    with pytest.raises(PollError, match=r"not trusted.*name\.invalid"):
        fetch(secure.url.replace("127.0.0.1", "name.invalid"), ca_file=secure.ca_file, proxy="")


def test_a_kept_connection_is_checked_again_for_another_path(server):
    server.answer = reply(status=302, Location="/admin")
    with pytest.raises(PollError, match="exposed service refuses"):
        fetch(server.url, exposed=True, allow=["*", server.url])
    assert len(server.requests) == 1


def test_a_text_that_looks_like_an_update_is_still_sent_as_a_query(server):
    fetch(server.url, Clause("c", None, "BASE <urn:delete> SELECT ?o { ?s ?p ?o }", ("o",)))
    assert list(server.requests[0].fields) == ["query"]


def test_other_users_of_urlopen_are_not_affected(server):
    fetch(server.url)
    with urllib.request.urlopen(server.url) as response:
        assert response.read() == results("a")


@pytest.mark.parametrize(
    ("algorithm", "response"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_digest_gives_the_responses_of_rfc_7616(algorithm, response, monkeypatch):
    monkeypatch.setattr(digest.secrets, "token_hex", lambda _: "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ")
    fields = 'realm="http-auth@example.org", qop="auth, auth-int", nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"'
    challenge = digest.Challenge.among([f"Digest {fields}, algorithm={name}" for name in ("ROT13", algorithm)])
    assert f'response="{response}"' in challenge.answer("Mufasa", "Circle of Life", "GET", "/dir/index.html")


def test_the_environments_proxy_is_for_other_hosts_only(server, monkeypatch):
    with Faulty() as proxy:
        monkeypatch.setenv("http_proxy", f"http://ann:pw@127.0.0.1:{proxy.server_port}")
        monkeypatch.setenv("no_proxy", "inside.example")
        fetch(server.url)
    assert not proxy.requests
    chosen = proxy_for(Origin("http", "outside.example", 80), None)
    assert chosen == (Origin("http", "127.0.0.1", proxy.server_port), "ann:pw")
    assert proxy_for(Origin("http", "inside.example", 80), None) is None


@pytest.mark.parametrize(
    "url", ["urn:a", "ftp://a.example/", "http://", "http://a.example:x/", "http://a b/", "http://[/"]
)
def test_only_http_urls_are_endpoints(url):
    with pytest.raises(UserError, match="http or https"):
        check_endpoint(url, polling())


def test_a_password_in_a_url_is_refused_and_not_repeated():
    with pytest.raises(UserError, match="secret_env") as caught:
        check_endpoint(f"https://ann:{SECRET}@a.example/sparql", polling())
    assert SECRET not in str(caught.value)


def allowed(url, addresses=(), **choices):
    try:
        check_endpoint(url, polling(**choices), resolver=lambda host: list(addresses))
    except UserError:
        return False
    return True


@pytest.mark.parametrize(
    ("entry", "inside", "outside"),
    [
        ("a.example", "https://A.example:8/x", "https://a.example.b.example/"),
        ("*.a.example", "http://x.a.example/", "http://xa.example/"),
        ("a.example:8890", "http://a.example:8890/", "http://a.example/"),
        ("https://a.example/data", "https://a.example/data/sparql?x=1", "https://a.example/database"),
        ("https://a.example/data/", "https://a.example:443/data", "https://a.example/data/%2e%2e/admin"),
        ("10.0.0.0/8", "http://10.1.2.3/", "http://10.example/"),
    ],
)
def test_the_allow_list(entry, inside, outside):
    assert allowed(inside, allow=[entry])
    assert not allowed(outside, allow=[entry])


@pytest.mark.parametrize(
    "address",
    [
        "127.0.0.1",
        "10.1.2.3",
        "169.254.1.1",
        "100.64.0.1",
        "0.0.0.0",
        "::1",
        "fe80::1",
        "fd00::1",
        "::ffff:10.0.0.1",
        "64:ff9b::a00:1",
    ],
)
def test_an_exposed_service_refuses_private_addresses_unless_listed(address):
    url, addresses = "http://a.example/", ["93.184.216.34", address]
    assert allowed(url, addresses)
    assert allowed(url, addresses[:1], exposed=True)
    assert not allowed(url, addresses, exposed=True)
    assert not allowed(url, addresses, exposed=True, allow=["*"])
    assert allowed(url, addresses, exposed=True, allow=["*", "a.example"])
    assert allowed(url, addresses, exposed=True, allow=["*", address])


def test_an_endpoints_table_overrides_the_general_one_and_the_defaults():
    settings = polling(timeout="5s", rate=2, endpoints={"http://a.example/": {"rate": "unlimited", "budget": "1s"}})
    own, other = settings.profile("http://a.example/?x=1"), settings.profile("http://b.example/")
    assert (own.timeout, own.rate, own.budget) == (5000, None, 1000)
    assert (other.timeout, other.rate, other.budget) == (5000, 2, 15_000)
    local = polling().profile("http://[::1]:7878/query")
    assert (local.budget, local.rate) == (None, None)


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"slot": "often"}, "slot: 'often' is not a duration"),
        ({"timeout": "0"}, "at least 1ms"),
        ({"user_agent": "a\r\nX: b"}, "user_agent"),
        ({"proxy": "http://ann:pw@proxy.example"}, "http_proxy"),
        ({"allow": ["ftp://a.example"]}, "allow"),
        ({"endpoints": {"a.example": {}}}, "http or https URL"),
        ({"endpoints": {"http://a.example": {"password": "x"}}}, "unknown field `password`"),
        ({"endpoints": {"http://a.example": {"auth": "bearer"}}}, "secret_env or secret_file"),
    ],
)
def test_wrong_settings_are_named(choices, cause):
    with pytest.raises(msgspec.ValidationError, match=cause):
        polling(**choices)
