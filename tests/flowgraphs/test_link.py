import hashlib
import json

import numpy as np
import pytest
from scipy import stats

import blocks
from blocks import Graph
from flowgraphs import LinkTest, link_blocks
from pcdm import Scheme, random_bits

COUNTS = "frames frame_errors bit_errors coded_bit_errors iterations failed_frames"


def counts(result):
    return {name: result[name] for name in COUNTS.split()}


@pytest.mark.parametrize(("qam", "rate", "snr_db"), [(64, 1.6, 13.05), (16, 0.6, 7.6)])
def test_the_frame_error_rate_is_under_one_in_a_thousand(qam, rate, snr_db):
    result = LinkTest(Scheme(qam, rate)).run(snr_db, frames=5000)
    assert result["fer_interval"][1] < 1.5e-3
    assert result["frames"] == 5000


def test_every_frame_is_lost_below_the_shannon_limit_and_none_far_above():
    low, high = LinkTest(Scheme()).sweep([11.7, 40], frames=200)
    assert (low["frame_errors"], low["mean_iterations"]) == (200, 30)
    assert (high["frame_errors"], high["coded_bit_errors"]) == (0, 0)


def test_raw_errors_of_qpsk_match_theory():
    result = LinkTest(Scheme(4, matcher="uniform")).run(7, frames=200)
    # An LLR that rounds to zero reads as a 0, which costs a little.
    assert result["ber_before_decoding"] == pytest.approx(stats.norm.sf(10**0.35), rel=0.015)


def test_one_seed_gives_the_same_counts_everywhere():
    def run(placement, workers, seed=5):
        test = LinkTest(Scheme(), seed=seed, placement=placement, workers=workers)
        return counts(test.run(12.55, frames=300))

    expected = run("inline", 1)
    assert 0 < expected["frame_errors"] < 300
    for placement, workers in [("threads", 1), ("threads", 3), ("processes", 2)]:
        assert run(placement, workers) == expected
    assert run("inline", 1, seed=6) != expected


def test_the_blocks_work_alone_and_send_the_same_symbols_in_every_release():
    scheme = Scheme()
    data = stream = random_bits(0, np.arange(3), scheme.data_bits)
    for block in link_blocks(scheme, 14)[1:-1]:
        stream = block(stream, snr_db=14)
        if isinstance(block, blocks.Mapper):
            assert hashlib.sha256(stream.tobytes()).hexdigest()[:16] == "3b91bff0c202b847"
    assert np.array_equal(stream, data)


def test_two_schemes_in_one_chain_are_refused_before_it_starts():
    with pytest.raises(ValueError, match="Demapper"):
        Graph(*link_blocks(Scheme(), 13)[:5], blocks.Demapper(Scheme(64, 1.5)))


@pytest.mark.parametrize("stateless", [True, False])
def test_a_link_that_delivers_nothing_does_not_look_perfect(stateless):
    class Forgetful(blocks.Block):
        input = output = blocks.ports.symbols()

        def process(self, batch):
            pass

    Forgetful.stateless, chain = stateless, link_blocks(Scheme(), 13, frames=20)
    graph = Graph(*chain[:5], Forgetful(), *chain[5:])
    if stateless:
        assert graph.run()["BerSink"]["frames_lost"] == 20
    else:
        with pytest.raises(blocks.RunError, match="no frame had arrived"):
            graph.run()


def test_a_paced_link_takes_its_time_and_says_when_it_cannot():
    test = LinkTest(Scheme())
    paced = test.run(14, frames=11, symbol_rate=102_400)
    assert paced["seconds"] >= 0.5
    assert 0 < paced["latency_ms"]["median"] <= paced["latency_ms"]["p99"]
    assert paced["kept_up"]
    assert not test.run(14, frames=500, symbol_rate=1e11)["kept_up"]


def test_the_command_prints_one_json_result(cli):
    done = cli("link", "--qam", 16, "--rate", 0.6, "--snr", 8, "--frames", 50, "--json")
    result = json.loads(done.stdout)
    assert (result["frames"], result["bits"], result["information_rate"]) == (50, 50 * 18432, 2.4)
    assert result["fer_interval"] == [0, pytest.approx(1 - 0.025 ** (1 / 50))]
    assert result["mbit_per_s"] == pytest.approx(result["bits"] / result["seconds"] / 1e6)
    assert [block["frames"] for block in result["blocks"]] == [50] * 9


def test_the_summary_names_failed_frames_and_latency(cli):
    text = cli("link", "--snr", 11, "--frames", 3, "--symbol-rate", 1e6).stdout
    assert "0, 1, 2 (see pcdm replay)" in text
    assert "99 % within" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--rate", 2.3], "use qam=256"),
        (["--qam", 48], "16, 64, 256, 1024"),
        (["--snr", "nan"], "from -100 to 100"),
        (["--snr", "loud"], "from -100 to 100"),
        (["--frames", 0], "from 1 to"),
        (["--seconds", "nan"], "finite number above 0"),
        (["--symbol-rate", 0], "from 1 to 1e12"),
        (["--iterations", 0], "iterations"),
        (["--checkpoint", "no/such/folder/file"], "No such file"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(cli, options, message):
    done = cli("link", "--json", *options)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
