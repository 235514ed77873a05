"""Log-likelihood ratios as the decoder takes them: log(P(0) / P(1)), in int8 steps."""

import numpy as np

#: Steps of an int8 LLR in one nat.
LLR_STEPS = 4
#: The largest magnitude of an int8 LLR.
LLR_LIMIT = 127


def quantise(llrs: np.ndarray, steps: int = LLR_STEPS, dtype: type = np.int8) -> np.ndarray:
    """Round LLRs in nats to `steps` a nat, up to LLR_LIMIT / LLR_STEPS nats. NaN is an erasure."""
    limit = LLR_LIMIT / LLR_STEPS
    scaled = np.clip(llrs, -limit, limit).astype(np.float32, copy=False)
    scaled *= steps
    np.copyto(scaled, 0, where=np.isnan(scaled))
    return np.rint(scaled, out=scaled).astype(dtype, order="C")
