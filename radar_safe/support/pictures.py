"""Picture files. Matplotlib is imported only when one is asked for."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import Kind, head, output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STARTS = (
    b"\x89PNG",
    b"\xff\xd8\xff",
    b"%PDF",
    b"%!PS",
    b"GIF8",
    b"II*\0",
    b"MM\0*",
    b"RIFF",
    b"%% Creator: Matplotlib",
)


def _is_picture(path: Path) -> bool:
    start = head(path)
    return start.startswith(_STARTS) or b"<svg" in start or path.suffix.lower() in (".svgz", ".avif", ".raw", ".rgba")


def _check_name(path: Path) -> None:
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise RadarSafeError(path, "is not the name of a picture", "End it with .png, .svg or .pdf")


PICTURE = Kind("a picture", _is_picture, _check_name)


def short_name(path: PathLike) -> str:
    """A recording's name for a title. Its folder is part of it, as every scenario has a `radar` and a `lidar.pcap`."""
    whole = Path(path).resolve()
    return "/".join(whole.parts[1:][-2:]).encode(errors="replace").decode()


def save_picture(figure: "Figure", path: PathLike, dpi: int = 130, **options: Any) -> None:
    with output(path, PICTURE) as partial:
        figure.savefig(partial, dpi=dpi, **options)
