"""A built wheel is complete, and the pinned versions satisfy it."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pandas as pd
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]


def files_in(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


def test_the_wheel_holds_every_file_and_ranges_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "radar_safe", source / "radar_safe", ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert files_in(site / "radar_safe") == files_in(source / "radar_safe")
    assert len(list(site.glob("*.dist-info/licenses/LICENSE"))) == 1

    sample = ROOT / "sample_data" / "scenario"
    script = "from radar_safe.cli import main; print(main.__file__); main.main()"
    command = [sys.executable, "-c", script, "range", sample / "radar", "--frames", "1", "--out", "ranges.csv"]
    environment = os.environ | {"PYTHONPATH": str(site)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.startswith(str(site)), done.stderr
    nearest_person_m = pd.read_csv(sample / "truth.csv")["range_m"].min()
    assert abs(pd.read_csv(tmp_path / "ranges.csv")["range_m"] - nearest_person_m).min() < 0.1


def test_every_requirement_is_pinned_to_a_version_that_it_allows():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    wanted = [
        *project["dependencies"],
        *(each for extra in project["optional-dependencies"].values() for each in extra),
    ]
    lines = (ROOT / "tools" / "constraints.txt").read_text(encoding="utf-8").splitlines()
    pins = (Requirement(line) for line in lines if not line.startswith("#"))
    pinned = {canonicalize_name(pin.name): next(iter(pin.specifier)).version for pin in pins}
    tested_on = {"sys_platform": "linux", "platform_machine": "x86_64", "python_version": "3.11"}
    for requirement in map(Requirement, wanted):
        if requirement.marker is None or requirement.marker.evaluate(tested_on):
            assert pinned[canonicalize_name(requirement.name)] in requirement.specifier, requirement
