import pytest

from pcdm.results import Tally


@pytest.fixture
def counts():
    """What must not depend on how a result came about."""

    def of(result):
        tally = Tally.of(result)
        return result["snr_db"], tally.counts, tally.failed_frames

    return of
