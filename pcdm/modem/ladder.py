"""The shipped table of measured thresholds, and the best scheme for an SNR."""

import bisect
import json
import math
import os
from collections.abc import Iterator
from importlib import resources
from typing import Any

import numpy as np

from pcdm._files import read_text
from pcdm.scheme import Scheme

FORMAT, VERSION = "pcdm-thresholds", 1
FRAME_ERROR_RATES = (1e-1, 1e-2, 1e-3)


def _rows(table: Any, target_fer: float) -> Iterator[tuple[float, Scheme, str]]:
    if table["format"] != FORMAT or table["version"] != VERSION:
        raise ValueError(f"it is {table['format']} version {table['version']}")
    builtin, rates = Scheme(), -np.log([float(rate) for rate in table["fer"]])
    for row in table["schemes"]:
        snr_db = float(np.interp(-math.log(target_fer), rates, [float(s) for s in row["snr_db"]]))
        if not math.isfinite(snr_db):
            raise ValueError(f"{row['key']} has the threshold {snr_db}")
        yield snr_db, builtin.sibling(row["key"]), row["fingerprint"]


class Ladder:
    """The schemes worth using at a target frame error rate, from the most robust up.

    `table` is a file from `pcdm thresholds`; the default is the shipped one.
    """

    def __init__(self, target_fer: float, table: str | os.PathLike[str] | None = None) -> None:
        if not min(FRAME_ERROR_RATES) <= target_fer <= max(FRAME_ERROR_RATES):
            raise ValueError(
                f"the table covers frame error rates from 1e-3 to 1e-1, not {target_fer}; "
                "for fewer errors add a margin"
            )
        shipped = resources.files("pcdm.modem") / "data/thresholds.json"
        text = shipped.read_text() if table is None else read_text(table)
        try:
            rows = sorted(_rows(json.loads(text), target_fer), key=lambda row: row[0])
            if not rows:
                raise ValueError("it lists no scheme")
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            raise ValueError(
                f"{table} is not a {FORMAT} file of version {VERSION}: {error!r}"
            ) from None
        self.thresholds_db: list[float] = []
        self.schemes: list[Scheme] = []
        self.fingerprints: list[str] = []
        for snr_db, scheme, fingerprint in rows:
            if not self.schemes or scheme.information_rate > self.schemes[-1].information_rate:
                self.thresholds_db.append(snr_db)
                self.schemes.append(scheme)
                self.fingerprints.append(fingerprint)

    def pick(self, snr_db: float) -> Scheme:
        """The highest rate that meets the target, or the most robust scheme if none does."""
        return self.schemes[max(bisect.bisect_right(self.thresholds_db, snr_db) - 1, 0)]
