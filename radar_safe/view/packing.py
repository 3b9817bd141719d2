"""Arrays and tables in the compact forms that the page's scripts read."""

import base64
import io
import json
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from PIL import Image

MOST_BYTES = 24_000_000  # of data; with Plotly's 5 MB, a page stays under 30 MB
COLOURS = colormaps["Blues"](np.linspace(0, 1, 16), bytes=True)[:, :3]  # so few that a pixel takes four bits
COLOURS[0] = 255  # the noise is as white as the page
DECIMALS = 4  # a tenth of a millimetre


def hundredths(values: np.ndarray) -> str:
    """Metres or decibels to 0.01, as 16-bit integers in Base64."""
    limits = np.iinfo(np.int16)
    return base64.b64encode(np.rint(100 * values).clip(limits.min, limits.max).astype("<i2").tobytes()).decode()


def picture(power_db: np.ndarray, span_db: tuple[float, float]) -> str:
    """A map `(up, right)` as an image's address. NaN has the lowest colour."""
    share = np.nan_to_num((power_db[::-1] - span_db[0]) / (span_db[1] - span_db[0])).clip(0, 1)
    image, file = Image.fromarray(np.rint(share * (len(COLOURS) - 1)).astype(np.uint8)), io.BytesIO()
    image.putpalette(COLOURS.tobytes())
    image.save(file, "png")
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def table(rows: pd.DataFrame) -> dict[str, Any]:
    """Its `columns` and its `data`, row by row, with null for NaN."""
    return json.loads(rows.to_json(orient="split", index=False, double_precision=DECIMALS))
