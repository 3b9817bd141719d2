"""Picture files. Matplotlib is imported only when one is asked for."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike, atomic_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAPTION_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}


def check_picture_names(*paths: PathLike | None) -> None:
    for path in filter(None, paths):
        from matplotlib.backend_bases import FigureCanvasBase

        if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise RadarSafeError(path, "is not the name of a picture", "End it with .png, .svg or .pdf")


def save_picture(figure: "Figure", path: PathLike, dpi: int = 130, **options: Any) -> None:
    with atomic_output(path) as partial:
        figure.savefig(partial, dpi=dpi, **options)
