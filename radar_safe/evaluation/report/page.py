"""The report's one self-contained page. The template escapes all text, so a scenario's name stays a name."""

import base64
import math
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

MODE_NAMES = {"people": "People path", "pooled": "All antennas pooled", "per-antenna": "Per antenna"}
NO_VALUE = "\N{EN DASH}"
# The scale and decimals with which each kind of score is shown: per cent, centimetres, or metres as in the paper.
_UNITS = {"%": (100, 1), "cm": (100, 1), "m": (1, 3), "m/s": (1, 2)}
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
    images = {
        name.removesuffix(".svg"): f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}"
        for name, content in figures.items()
        if name.endswith(".svg")
    }
    return environment.get_template("report.html").render(summary, images=images, mode_names=MODE_NAMES)


def group_name(group: dict[str, Any]) -> str:
    """A number of people, or a bin of range, SNR or speed."""
    if "people" in group:
        return str(group["people"])
    low, high = (value for key, value in group.items() if key.startswith(("from_", "to_")))
    return f"under {high:g}" if math.isinf(low) else f"over {low:g}" if math.isinf(high) else f"{low:g} to {high:g}"


def _number(value: float, unit: str) -> str:
    scale, decimals = _UNITS[unit]
    return NO_VALUE if math.isnan(value) else f"{scale * value:z.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _interval(score: dict[str, float], unit: str) -> str:
    """Two scenarios can leave an upper end so far off that it says nothing."""
    if math.isnan(score["low"]):
        return ""
    high = "\N{INFINITY}" if score["high"] > _BOUNDLESS else _number(score["high"], unit)
    return f"{_number(score['low'], unit)} to {high}"
