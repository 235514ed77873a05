"""A sweep's results as JSON, CSV and a plot."""

import csv
import io
import json
from pathlib import Path
from typing import Any

from flowgraphs import _plots
from pcdm import Scheme
from pcdm._files import write_atomically

VERSION = 1
_COLUMNS = (
    "snr_db information_rate frames frame_errors fer fer_low fer_high bits bit_errors ber ber_low "
    "ber_high ber_before_decoding undetected_frame_errors frames_lost mean_iterations seconds "
    "mbit_per_s qam rate matcher seed version"
)


def stamped(kind: str, settings: dict[str, Any], content: dict[str, Any]) -> dict[str, Any]:
    """`content` with the format's name and version, and the settings that made it."""
    return {"format": f"pcdm-{kind}", "version": VERSION, "settings": settings} | content


def draw_curve(axes: Any, points: list[dict[str, Any]], rate: str = "fer", **style: Any) -> None:
    """Plot an error rate with its intervals. A point with no error is its upper bound, an arrow."""
    seen = [point for point in points if point[rate]]
    below = [max(0, point[rate] - point[f"{rate}_interval"][0]) for point in seen]
    above = [max(0, point[f"{rate}_interval"][1] - point[rate]) for point in seen]
    snrs, rates = [point["snr_db"] for point in seen], [point[rate] for point in seen]
    drawn = axes.errorbar(snrs, rates, [below, above], **({"elinewidth": 0.7} | style))
    for point in points:
        if point["frames"] and not point[rate] and rate == "fer":
            bound, colour = point["fer_interval"][1], drawn[0].get_color()
            axes.errorbar(point["snr_db"], bound, bound / 3, uplims=True, marker="_", color=colour)
    axes.set_yscale("log")
    axes.set_xlabel("$E_s/N_0$ (dB)")


def _plot(scheme: Scheme, points: list[dict[str, Any]], path: Path) -> None:
    drawing, (axes,) = _plots.figure()
    draw_curve(axes, points, "fer", marker="o", label="frame error rate")
    draw_curve(axes, points, "ber", marker="s", label="bit error rate")
    axes.axvline(scheme.shannon_limit_db, color="k", linewidth=1, label="Shannon limit")
    axes.axvline(scheme.bit_metric_limit_db, color="k", linestyle=":", label="bit-metric limit")
    axes.set_title(
        f"{scheme}, code {scheme.code.name}: {scheme.information_rate:.3g} bit/symbol",
        parse_math=False,
        fontsize="medium",
    )
    axes.set_ylabel("error rate, with 95 % interval")
    axes.legend()
    _plots.save(drawing, path)


def _table(sweep: dict[str, Any]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS.split(), extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for point in sweep["points"]:
        row = sweep["settings"] | point | {"version": VERSION}
        for rate in ("fer", "ber"):
            row[f"{rate}_low"], row[f"{rate}_high"] = point[f"{rate}_interval"]
        writer.writerow(row)
    return text.getvalue()


def sweep_paths(stem: Path) -> list[Path]:
    """The three files that a sweep writes."""
    name = stem.stem if stem.suffix in (".json", ".csv", ".png") else stem.name
    return [stem.with_name(name + ending) for ending in (".json", ".csv", ".png")]


def write_sweep(scheme: Scheme, sweep: dict[str, Any], stem: Path) -> None:
    """Write the files of `sweep_paths`."""
    as_json, as_csv, as_png = sweep_paths(stem)
    write_atomically(as_json, json.dumps(sweep) + "\n")
    write_atomically(as_csv, _table(sweep))
    _plot(scheme, sweep["points"], as_png)
