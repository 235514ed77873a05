#!/usr/bin/python3
"""GNU Radio's channel model between `pcdm send` and `pcdm receive`. Ctrl-C ends it.

Run it with the Python that has GNU Radio, and in any order with:

    pcdm send photo.jpg --sps 2 --to tcp://127.0.0.1:5555
    pcdm receive --sps 2 --from tcp://127.0.0.1:5556 --out copy.jpg
"""

import argparse
import signal

from gnuradio import channels, gr, zeromq


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--source", default="tcp://127.0.0.1:5555", help="where send is")
    parser.add_argument("--sink", default="tcp://127.0.0.1:5556", help="where receive connects")
    parser.add_argument("--snr-db", type=float, default=16.0, help="Es/N0")
    parser.add_argument("--sps", type=int, default=2, help="samples a symbol")
    parser.add_argument("--frequency", type=float, default=0.005, help="offset, in symbol rates")
    parser.add_argument("--clock-ppm", type=float, default=20.0, help="needs 2 samples a symbol")
    options = parser.parse_args()

    # The samples have power 1, and the matched filter keeps 1/sps of the noise.
    channel = channels.channel_model(
        noise_voltage=(options.sps * 10 ** (-options.snr_db / 10)) ** 0.5,
        frequency_offset=options.frequency / options.sps,
        epsilon=1 + options.clock_ppm * 1e-6,
        taps=[1],
    )
    source = zeromq.pull_source(gr.sizeof_gr_complex, 1, options.source, 100, False, 64)
    sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, options.sink, 100, False, 64)
    graph = gr.top_block()
    graph.connect(source, channel, sink)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    graph.start()
    signal.pause()


if __name__ == "__main__":
    main()
