"""Imports flow one way, and heavy libraries load only on the paths that need them."""

import ast
import inspect
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import radar_safe

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "radar_safe"
BASE = {"support", "dsp", "__version__"}
SOURCES = {"radar", "tones", "lidar"}
MIDDLE = {"ranging", "simulation", "dataset"}
TOP = {"evaluation", "training", "inspection", "view"}
MAY_IMPORT = {
    **dict.fromkeys(BASE | SOURCES, BASE),
    "ranging": BASE | SOURCES,  # of `lidar`, only the walls
    **dict.fromkeys(("simulation", "dataset"), BASE | SOURCES | MIDDLE),
    **dict.fromkeys((*TOP, "cli"), BASE | SOURCES | MIDDLE | TOP),
    "__init__": set(),
    "__main__": {"cli"},
}


def imported_names(source):
    """Those inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "write imports in full"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def imports():
    """For each file: its part of the package, and all that it imports."""
    files = (path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
    return {
        file: (file.parts[0].removesuffix(".py"), set(imported_names((PACKAGE / file).read_bytes()))) for file in files
    }


def test_imports_flow_one_way(imports):
    graph = {part: set() for part in MAY_IMPORT}
    for file, (part, names) in imports.items():
        used = {name.split(".")[1] for name in names if name.startswith("radar_safe.")} - {part}
        assert used <= MAY_IMPORT[part], f"{file} may not import {used - MAY_IMPORT[part]}"
        graph[part] |= used
    assert {"radar", "tones"} <= graph["ranging"]
    TopologicalSorter(graph).prepare()  # raises on a cycle within a layer


def test_the_library_uses_neither_the_terminal_nor_pickles(imports):
    for file, (part, names) in imports.items():
        assert part == "cli" or not {name.split(".")[0] for name in names} & {"typer", "rich", "pickle"}, file


@pytest.mark.parametrize("name", radar_safe.__all__)
def test_every_public_name_is_there_and_documents_its_parameters(name):
    public = getattr(radar_safe, name)
    assert public.__doc__
    if inspect.isfunction(public):
        documented = re.findall(r"(?m)^ +([\w, ]+): ", public.__doc__.partition("Args:")[2])
        assert set(inspect.signature(public).parameters) <= set(", ".join(documented).split(", "))


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "scipy", "pandas", "matplotlib", "torch", "open3d"}),
        (["info", "sample_data/scenario/radar"], {"pandas", "matplotlib", "torch", "open3d"}),
        (["info", "sample_data/scenario/lidar.pcap"], {"matplotlib", "torch", "open3d"}),
        (["range", "sample_data/empty/radar", "--method", "fft-cfar"], {"matplotlib", "torch", "open3d", "dask"}),
        (["range", "sample_data/empty/radar"], {"matplotlib", "torch", "open3d", "dask", "h5py", "scipy.signal"}),
        (["range", "sample_data/empty/radar", "--out", "OUT"], {"pandas", "scipy"}),
    ],
)
def test_commands_load_only_what_they_need(arguments, unwanted, tmp_path):
    arguments = [tmp_path / "ranges.csv" if each == "OUT" else each for each in arguments]
    script = "from radar_safe.cli.main import main; import atexit, sys\n"
    script += "atexit.register(lambda: print(*sys.modules)); main()"
    done = subprocess.run([sys.executable, "-c", script, *arguments], cwd=ROOT, capture_output=True, check=True)
    loaded = set(done.stdout.splitlines()[-1].decode().split())
    assert "typer" in loaded and not loaded & unwanted
