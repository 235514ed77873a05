"""The additive white Gaussian noise channel."""

import numpy as np

from blocks import ports
from blocks.runtime.block import Batch, Block
from pcdm.modem.channel import add_noise, checked_snr, noise_deviation
from pcdm.random import checked_seed


class AwgnChannel(Block):
    """Adds noise at Es/N0 = `snr_db`, which may be changed during a run, to symbols of energy 1.

    A frame's noise depends only on its number and `seed`, which defaults to the source's.
    """

    input = output = ports.symbols()
    stateless = True
    settings = ("snr_db",)

    def __init__(self, snr_db: float, *, seed: int | None = None) -> None:
        self.snr_db = snr_db
        self.seed = None if seed is None else int(checked_seed(seed))

    @property
    def snr_db(self) -> float:
        """Es/N0 in dB."""
        return self._snr_db

    @snr_db.setter
    def snr_db(self, snr_db: float) -> None:
        self._snr_db = checked_snr(snr_db)

    def prepare(self) -> None:
        self.process(Batch.of(np.zeros((1, 1), np.complex64)))

    def process(self, batch: Batch) -> Batch:
        snr_db = self._snr_db
        seed = batch.meta.get("seed", 0) if self.seed is None else self.seed
        noisy = add_noise(batch.data, noise_deviation(snr_db), seed, batch.numbers)
        tags = batch.tags | {"snr_db": np.full(len(batch), snr_db)}
        return Batch(noisy, batch.numbers, tags, batch.meta | {"snr_db": snr_db})
