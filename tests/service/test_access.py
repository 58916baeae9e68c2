"""Who may call the API, and who may use a state folder. Nothing here opens a port."""

from base64 import b64encode

import pytest

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import Settings
from sparqlwatch.service import ServiceError, folder
from sparqlwatch.service.access import Access
from sparqlwatch.service.server import Deployment, Server


def allowed(access, **headers):
    try:
        access.check_site(headers)
    except ServiceError:
        return False
    return True


def test_hosts():
    local, exposed = Access("127.0.0.1"), Access("0.0.0.0", "secret", ("Watch.example",))
    for host in ("127.0.0.1:8642", "localhost", "LOCALHOST:9", "[::1]:8642"):
        assert allowed(local, host=host)
    for host in ("", "other.example", "127.0.0.1.other.example", "localhost@other.example", "localhost:80:80"):
        assert not allowed(local, host=host)
        assert not allowed(exposed, host=host)
    for host in ("watch.example", "192.0.2.1:8642"):
        assert allowed(exposed, host=host)
        assert not allowed(local, host=host)


def test_only_our_own_origin():
    access = Access("127.0.0.1")
    assert allowed(access, host="localhost:8642", origin="http://localhost:8642")
    for origin in ("http://other.example", "null", "http://localhost:3000", ""):
        assert not allowed(access, host="localhost:8642", origin=origin)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "watch.example"])
def test_another_address_needs_a_token_and_restricts_endpoints(host, tmp_path):
    with pytest.raises(UserError, match="--token"):
        Server(Settings(), Deployment(tmp_path, host))
    assert Server(Settings(), Deployment(tmp_path, host, token="secret")).settings.polling.exposed
    assert not Server(Settings(), Deployment(tmp_path, token="secret")).settings.polling.exposed


def test_a_folder_has_one_owner_and_one_format(tmp_path):
    with folder.claim(tmp_path), pytest.raises(UserError, match="in use by another service"), folder.claim(tmp_path):
        pass
    (tmp_path / "version").write_text("2\n")
    with pytest.raises(UserError, match="format version 2"), folder.claim(tmp_path):
        pass


def test_a_proxy_may_replace_the_host_if_its_name_is_listed():
    access = Access("127.0.0.1", hosts=("watch.example.org",))
    for origin in ("https://watch.example.org", "http://Watch.example.org:8080"):
        access.check_site({"host": "127.0.0.1:8642", "origin": origin})
    for origin in ("https://watch.example.org.other.example", "http://127.0.0.1:9", "null", "ftp://watch.example.org"):
        with pytest.raises(ServiceError, match="origin"):
            access.check_site({"host": "127.0.0.1:8642", "origin": origin})


def test_the_token_is_a_password_only_where_that_is_asked_for():
    access = Access("127.0.0.1", "secret")
    right, wrong = ({"authorization": f"Basic {b64encode(login).decode()}"} for login in (b"a:secret", b"secret:a"))
    assert [access.admits(right), access.admits(right, basic=True)] == [False, True]
    assert not any(access.admits(headers, basic=True) for headers in (wrong, {}, {"authorization": "Basic é"}))
