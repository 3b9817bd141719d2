"""A built wheel is complete, and the pinned versions satisfy it."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pandas as pd
import pytest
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


@pytest.mark.parametrize("python", ["3.11", "3.13", "3.14"])
@pytest.mark.parametrize(
    ("system", "machine"), [("linux", "x86_64"), ("linux", "aarch64"), ("darwin", "arm64"), ("win32", "AMD64")]
)
def test_every_requirement_is_pinned_once_to_a_version_that_it_allows(system, machine, python):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    wanted = [
        *project["dependencies"],
        *(each for extra in project["optional-dependencies"].values() for each in extra),
    ]
    lines = (ROOT / "tools" / "constraints.txt").read_text(encoding="utf-8").splitlines()
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}

    def on_platform(texts):
        return [each for each in map(Requirement, texts) if each.marker is None or each.marker.evaluate(platform)]

    pins = on_platform(line for line in lines if not line.startswith("#"))
    for requirement in on_platform(wanted):
        (pin,) = (pin for pin in pins if canonicalize_name(pin.name) == canonicalize_name(requirement.name))
        assert next(iter(pin.specifier)).version in requirement.specifier, requirement
