import socket
import sys

from streamlit import net_util
from streamlit.web import cli
from streamlit.web.server.server_util import is_url_from_allowed_origins

from mrscore import launch
from mrscore.cli import main


def test_a_port_in_use_gets_a_remedy(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["--port", str(taken.getsockname()[1]), "--no-browser"]) == 2
    assert "another --port" in capsys.readouterr().err


def test_serving_a_network_warns_and_never_looks_up_the_computers_address(monkeypatch, capsys):
    lookups = []
    for name in ("get_external_ip", "get_internal_ip"):
        monkeypatch.setattr(net_util, name, lambda name=name: lookups.append(name))
    monkeypatch.setattr(sys, "argv", [])
    monkeypatch.setattr(cli, "main", lambda **_: 0)
    monkeypatch.setattr(launch, "_free_port", lambda address, ports: ports[0])
    assert main(["--address", "0.0.0.0", "--no-browser"]) == 0
    assert "--server.address=0.0.0.0" in sys.argv and "no login" in capsys.readouterr().out
    assert not is_url_from_allowed_origins("http://elsewhere.invalid")
    assert lookups == []
