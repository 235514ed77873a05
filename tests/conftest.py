import os
from pathlib import Path

import pytest
from click.testing import CliRunner

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared():
    """The folder of public codes and curves, beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "codes").is_dir():
        pytest.skip("the public codes and curves are not in ../shared")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Run `pcdm` in this process."""
    from flowgraphs.cli import main

    def run(*args, **options):
        return CliRunner().invoke(main, [str(a) for a in args], catch_exceptions=False, **options)

    return run
