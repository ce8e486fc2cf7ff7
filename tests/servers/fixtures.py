"""One server of each kind for the whole test run, as new for each test."""

import os

import pytest

VENDOR_PREFIXES = ("AWS_", "AMZN_BRAKET_", "QISKIT_IBM_")


@pytest.fixture(scope="session")
def running_braket():
    from tests.servers.braket import BraketServer

    server = BraketServer()
    yield server
    server.stop()


@pytest.fixture(scope="session")
def running_ibm():
    from tests.servers.ibm import IbmServer

    server = IbmServer()
    yield server
    server.stop()


@pytest.fixture
def no_accounts(monkeypatch, tmp_path_factory):
    """Hide the user's own credentials. Gives the empty folder that stands in for their home."""
    for name in list(os.environ):
        if name.startswith(VENDOR_PREFIXES) or name == "QHARNESS_CREDENTIALS":
            monkeypatch.delenv(name)
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("HOME", str(home))
    return home


def _as_new(server, monkeypatch):
    server.reset()
    for name, value in server.environment().items():
        monkeypatch.setenv(name, value)
    yield server
    server.hook = None
    assert not server.crashes, server.crashes[0]


@pytest.fixture
def braket_server(running_braket, no_accounts, monkeypatch):
    yield from _as_new(running_braket, monkeypatch)


@pytest.fixture
def ibm_server(running_ibm, no_accounts, monkeypatch):
    yield from _as_new(running_ibm, monkeypatch)


@pytest.fixture(params=["braket", "ibm"])
def server(request):
    return request.getfixturevalue(f"{request.param}_server")
