"""What is settled before an agent answers anything: its address, its token and its certificate."""

import pytest
import trustme

from agent.errors import InputError, RunError
from agent.service.access import read_token
from agent.service.addresses import urls
from agent.service.client import trusting
from agent.service.server import certificate, listen
from agent.topology import build
from tests.support.live import Live, annealnet, sensors


def test_agents_without_a_url_take_loopback_ports_in_the_order_of_the_file():
    agents = {name: {"position": [n, 0]} for n, name in enumerate("zyxw")}
    agents["y"]["url"] = "http://localhost:8003"
    assert urls(build({"agents": agents})) == {
        "z": "http://127.0.0.1:8001",
        "y": "http://localhost:8003",
        "x": "http://127.0.0.1:8005",
        "w": "http://127.0.0.1:8004",
    }
    assert urls(build({"agents": agents}, only="w")) == urls(build({"agents": agents}))


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_token_file_reads_the_same_however_it_was_saved_and_beats_the_environment(tmp_path, monkeypatch, encoding):
    monkeypatch.setenv("ANNEALNET_TOKEN", "other")
    (tmp_path / "token").write_bytes(" s3cret \r\n\r\n".encode(encoding))
    assert (read_token(tmp_path / "token"), read_token()) == ("s3cret", "other")


@pytest.mark.parametrize("text", ["", "\n", "s3cret\nmore", "s3cret\u00e9", "s3cret" * 200])
def test_an_unusable_token_file_is_refused_without_showing_it(tmp_path, text):
    (tmp_path / "token").write_text(text)
    with pytest.raises(InputError, match="token") as caught:
        read_token(tmp_path / "token")
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize("host", ["0.0.0.0", "0", "::"])
def test_listening_beyond_loopback_must_be_allowed(host):
    with pytest.raises(InputError, match="--no-auth"):
        listen(host, 0)


def test_a_port_in_use_is_named():
    with listen("localhost", 0) as first, pytest.raises(RunError, match=f"{first.getsockname()[1]}.*in use"):
        listen("127.0.0.1", first.getsockname()[1])


def test_unusable_certificates_are_refused_by_name(tmp_path):
    authority, chain, key = trustme.CA(), tmp_path / "chain.pem", tmp_path / "key.pem"
    authority.issue_cert("127.0.0.1").cert_chain_pems[0].write_to_path(chain)
    authority.issue_cert("127.0.0.1").private_key_pem.write_to_path(key)
    for attempt, cause in [
        (lambda: certificate(chain, None), "go together"),
        (lambda: certificate(chain, tmp_path / "absent"), "absent: the file does not exist"),
        (lambda: certificate(chain, key), "chain.pem: this must be"),
        (lambda: trusting(key), "key.pem: this is not"),
        (lambda: trusting(tmp_path / "absent"), "absent: cannot be read"),
    ]:
        with pytest.raises(InputError, match=cause):
            attempt()


@pytest.mark.parametrize(
    ("scheme", "flags", "cause"), [("http", ["--host", "0.0.0.0"], "--no-auth"), ("https", [], "https needs --cert")]
)
def test_serve_refuses_an_unsafe_start_with_status_2(tmp_path, scheme, flags, cause):
    with Live(tmp_path, sensors(1), start=[], scheme=scheme) as live:
        done = annealnet("serve", live.file, "--id", "s0", *flags)
    assert done.returncode == 2 and cause in done.stderr and "Traceback" not in done.stderr
