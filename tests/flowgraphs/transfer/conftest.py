import socket

import pytest


@pytest.fixture(scope="session")
def free_addresses():
    """Gives some loopback addresses that nothing listens on."""

    def find(count):
        probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
        addresses = [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]
        for probe in probes:
            probe.close()
        return addresses

    return find
