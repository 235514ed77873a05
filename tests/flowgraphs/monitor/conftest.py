import contextlib
import threading
import time

import pytest

from flowgraphs import LinkTest, Monitor
from pcdm import Scheme


@pytest.fixture
def until():
    def wait(condition):
        deadline = time.monotonic() + 60
        while not (value := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.05)
        return value

    return wait


@pytest.fixture
def running():
    """Runs a method of a link test in the background, under a monitor."""

    @contextlib.contextmanager
    def run(method, snr_db, **limits):
        test = LinkTest(Scheme())
        options = dict(symbol_rate=1e6, seconds=120) | limits
        thread = threading.Thread(target=getattr(test, method), args=(snr_db,), kwargs=options)
        with Monitor(test, port=0) as monitor:
            thread.start()
            try:
                yield test, monitor
            finally:
                test.stop()
                thread.join()

    return run
