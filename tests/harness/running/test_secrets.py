"""The servers quote keys back in their errors; none may reach a screen or a file."""

import pytest

from tests.servers.base import Fate
from tests.servers.ibm import API_KEY


@pytest.mark.parametrize("operation", ["auth", "device", "submit", "find", "status", "results"])
def test_no_secret_is_shown_or_stored(bench, command, operation):
    bench.write(2)
    server, keys = bench.server, bench.folder / "keys.toml"
    keys.write_text(f'[ibm]\ntoken = "{API_KEY}"')
    server.fates[1] = Fate(failure=f"Refused for {server.secrets[0]}")
    server.inject(operation, "expired", times=100)
    server.inject("submit", "store-then-drop")
    start = [*bench.submission(), "--yes", "--credentials", keys]
    outputs = [command.run(bench, *start)]
    assert outputs[0].status != 0
    server.clear_faults()
    if bench.store.exists():
        outputs.append(command.run(bench, "resume", "last", "--json"))
        assert "Refused for [secret]" in outputs[-1].out
    if operation == "submit":
        later = ["audit --json", "report last", "export last", "export last --format payloads"]
        outputs += [command.run(bench, *line.split()) for line in later]
        assert [ended.status for ended in outputs[2:]] == [0] * len(later)
    keys.unlink()
    bench.store = bench.folder
    everything = bench.stored_bytes() + repr(outputs).encode()
    assert [secret for secret in [API_KEY, *server.secrets] if secret.encode() in everything] == []
