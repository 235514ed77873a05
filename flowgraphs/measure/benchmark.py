"""Speed and memory of the link, each run in a fresh process as a user would start it."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from typing import Any

import psutil

from blocks import RunError

_SAMPLE_PERIOD_S = 0.5


def _memory_mb(process: psutil.Process) -> float:
    """The resident memory of a process and its children, with shared pages counted once."""
    total = 0
    with contextlib.suppress(psutil.Error):
        family = [process, *process.children(recursive=True)]
        if len(family) == 1:
            return process.memory_info().rss / 1e6
        for member in family:
            memory = member.memory_full_info()
            total += getattr(memory, "pss", memory.rss)
    return total / 1e6


def run_link(*options: object) -> dict[str, Any]:
    """The result of `pcdm link`, with `memory_mb` sampled twice a second, and its peak."""
    command = [sys.executable, "-m", "flowgraphs", "link", "--json", *map(str, options)]
    samples, start_s = [], time.monotonic()
    with tempfile.TemporaryFile() as output, subprocess.Popen(command, stdout=output) as link:
        try:
            process = psutil.Process(link.pid)
            while link.poll() is None:
                samples.append((time.monotonic() - start_s, _memory_mb(process)))
                time.sleep(_SAMPLE_PERIOD_S)
        finally:
            link.terminate()
        if link.wait():
            raise RunError(f"pcdm link ended with status {link.returncode}")
        output.seek(0)
        result = json.load(output)
    wall_s = time.monotonic() - start_s
    peak_mb = max(memory_mb for _, memory_mb in samples)
    return result | {"memory_mb": samples, "peak_mb": peak_mb, "wall_s": wall_s}


def benchmark(link: list[object], seconds: float, symbol_rate: float) -> dict[str, Any]:
    """Each block's cost, each placement's speed, latency and memory, and how a run scales."""
    run_link(*link, "--frames", 64)  # Compiles the kernels, if need be.
    placements = {}
    for name in ("inline", "threads", "processes"):
        options = [*link, "--placement", name, "--seconds", seconds]
        fast, paced = run_link(*options), run_link(*options, "--symbol-rate", symbol_rate)
        placements[name] = {
            **{key: fast[key] for key in ("mbit_per_s", "peak_mb", "frames")},
            **{key: paced[key] for key in ("latency_ms", "kept_up")},
        }
        if name == "inline":
            frame_bits = fast["bits"] / fast["frames"]
            costs_us = {b["name"]: 1e6 * b["busy_s"] / b["frames"] for b in fast["blocks"]}
    frames = max(placements["threads"]["frames"] // 4, 1)
    runs = [run_link(*link, "--frames", count) for count in (frames, 10 * frames)]
    return {
        "blocks": [
            {"name": name, "us_per_frame": cost_us, "mbit_per_s": frame_bits / cost_us}
            for name, cost_us in costs_us.items()
        ],
        "placements": placements,
        "scaling": [{key: run[key] for key in ("frames", "seconds", "peak_mb")} for run in runs],
    }


def soak(link: list[object], seconds: float) -> dict[str, Any]:
    """One long run, and the range of its memory after the first minute."""
    result = run_link(*link, "--seconds", seconds)
    settled = [
        mb for at_s, mb in result.pop("memory_mb") if min(60, seconds / 2) <= at_s <= seconds
    ]
    return result | {"settled_mb": [min(settled), max(settled)]}
