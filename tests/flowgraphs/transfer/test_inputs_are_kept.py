from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "options",
    [
        "--from r.sigmf-data --out r.sigmf-meta",
        "--from r.sigmf-meta --out r.sigmf-data",
        "--from r.sigmf-meta --out book.json --codebook book.json",
        "--from r.sigmf-meta --out folder/",
    ],
)
def test_receive_writes_over_none_of_its_inputs(cli, tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    cli("design", "--kind", "v2f", "--ask", 4, "--rate", 1.6, "--out", "book.json")
    assert cli("send", "book.json", "--to", "r.sigmf-meta").exit_code == 0
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cli("receive", *options.split()).exit_code == 2
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
