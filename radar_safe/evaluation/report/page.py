"""The report's one self-contained page. The template escapes all text, so a scenario's name stays a name."""

import base64
import math
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

MODE_NAMES = {
    "tracks": "Tracks",
    "people": "People",
    "pooled": "All antennas pooled",
    "per-antenna": "Per antenna",
    "points": "Points",
}
NO_VALUE = "\N{EN DASH}"
# Each score's title and unit, and the scale and decimals of each unit.
SCORES = {
    "paper_fnr": ("FNR", "%"),
    "paper_fpr": ("FPR", "%"),
    "nn_rmse_m": ("NN-RMSE", "m"),
    "fnr": ("Missed", "%"),
    "fpr": ("False", "%"),
    "bias_m": ("Bias", "cm"),
    "scatter_m": ("Scatter", "cm"),
    "rmse_m": ("RMSE", "cm"),
    "median_m": ("Median", "cm"),
    "p95_m": ("95th pct.", "cm"),
    "velocity_bias_m_per_s": ("Velocity bias", "m/s"),
    "velocity_rmse_m_per_s": ("Velocity RMSE", "m/s"),
    "offset_m": ("Offset", "cm"),
    "slope": ("Slope", "cm/m"),
    "on": ("On a surface", "%"),
    "before": ("Before it", "%"),
    "behind": ("Behind it", "%"),
    "no_surface": ("No surface", "%"),
    "chance": ("On by chance", "%"),
    "chamfer_m": ("Chamfer", "m"),
}
UNITS = {"%": (100, 1), "cm": (100, 1), "cm/m": (100, 2), "m": (1, 3), "m/s": (1, 2)}
_BOUNDLESS = 100  # in metres, or metres a second


def render_page(summary: dict[str, Any], figures: dict[str, bytes]) -> str:
    environment = Environment(
        loader=PackageLoader("radar_safe.evaluation.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=_number, interval=_interval, group_name=group_name, count="{:,}".format)
    environment.filters.update(scores=run_scores, quoted=lambda name: f'"{name}"' if " " in name else name)
    environment.tests.update(known=math.isfinite)
    images = {
        name.removesuffix(".svg"): f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}"
        for name, content in figures.items()
        if name.endswith(".svg")
    }
    return environment.get_template("report.html").render(summary, images=images, mode_names=MODE_NAMES, titles=SCORES)


def run_scores(run: dict[str, Any]) -> dict[str, Any]:
    """A run's overall scores, with those of its own kind of truth. A target's scatter is that about its line."""
    return run["overall"] | run.get("fit", {}) | run.get("surfaces", {})


def group_name(group: dict[str, Any]) -> str:
    """A number of people, or a bin of range, SNR, speed or azimuth."""
    if "people" in group:
        return str(group["people"])
    low, high = (value for key, value in group.items() if key.startswith(("from_", "to_")))
    return f"under {high:g}" if math.isinf(low) else f"over {low:g}" if math.isinf(high) else f"{low:g} to {high:g}"


def _number(value: float, unit: str) -> str:
    scale, decimals = UNITS[unit]
    return NO_VALUE if math.isnan(value) else f"{scale * value:z.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _interval(score: dict[str, float], unit: str) -> str:
    """Two scenarios can leave an upper end so far off that it says nothing."""
    if math.isnan(score["low"]):
        return ""
    high = "\N{INFINITY}" if score["high"] > _BOUNDLESS else _number(score["high"], unit)
    return f"{_number(score['low'], unit)} to {high}"
