"""Everything but the SNR that decides a frame's fate."""

from dataclasses import dataclass
from typing import Any

from blocks import BerSink, Block, Decoder, Graph
from flowgraphs.link import link_blocks
from pcdm import Scheme
from pcdm.random import checked_seed


@dataclass(frozen=True)
class Recipe:
    """Two runs of one recipe at one SNR count the same errors, wherever they run."""

    scheme: Scheme
    seed: int = 0
    iterations: int = 30
    algorithm: str = "min-sum"

    def __post_init__(self) -> None:
        checked_seed(self.seed)
        self.decoder()

    def decoder(self) -> Decoder:
        """The link's decoder block."""
        return Decoder(self.scheme, iterations=self.iterations, algorithm=self.algorithm)

    def chain(
        self, snr_db: float, first: int, errors: int | None, **source: Any
    ) -> tuple[Graph, list[Block]]:
        """The link from frame `first` to at most `errors` frame errors, and its blocks."""
        blocks = link_blocks(self.scheme, snr_db, seed=self.seed, first=first, **source)
        blocks = [self.decoder() if isinstance(block, Decoder) else block for block in blocks]
        blocks[-1] = BerSink(self.scheme, first=first, errors=errors)
        return Graph(*blocks), blocks

    def settings(self) -> dict[str, Any]:
        """The recipe as results and checkpoints record it."""
        return {
            "qam": self.scheme.qam,
            "rate": self.scheme.rate,
            "matcher": self.scheme.matcher,
            "fingerprint": self.scheme.fingerprint,
            "seed": int(self.seed),
            "iterations": int(self.iterations),
            "algorithm": self.algorithm,
        }
