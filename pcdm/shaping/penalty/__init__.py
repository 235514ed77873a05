"""What it costs in energy to hold a variable-length code to k bits in n amplitudes."""

import numpy as np

from pcdm.shaping.distribution import bits_per_amplitude


def check_frame(ask: int, bits: int, amplitudes: int) -> None:
    """Refuse a frame that `ask` amplitudes cannot carry."""
    most = bits_per_amplitude(ask)
    if not isinstance(amplitudes, int | np.integer) or amplitudes < 1:
        raise ValueError(f"a frame has a whole number of amplitudes from 1 up, not {amplitudes!r}")
    if not isinstance(bits, int | np.integer) or not 0 <= bits <= most * amplitudes:
        raise ValueError(
            f"{amplitudes} amplitudes of {ask}-ASK carry a whole number of bits from 0 to "
            f"{most * amplitudes}, not {bits!r}"
        )
