"""Set up .venv with the tested versions if need be, then run a command in it. Needs only the standard library.

python tools/run.py demo            # or any other radar-safe command, with its arguments
python tools/run.py test [ARGS...]  # linter, type checker and tests; ARGS go to pytest
"""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
STAMP = VENV / "radar-safe-stamp"
OLDEST_PYTHON = (3, 11)
MAX_TEST_PROCESSES = 4


def wanted_stamp() -> str:
    """Changes with the requirements, and when the checkout is moved."""
    requirements = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "tools/constraints.txt"))
    return hashlib.sha256(requirements + os.fsencode(ROOT)).hexdigest()


def has_pip() -> bool:
    """False for a missing or half-made environment, and for one whose Python has been removed."""
    return PYTHON.exists() and subprocess.run([PYTHON, "-m", "pip", "--version"], capture_output=True).returncode == 0


def set_up() -> None:
    if PYTHON.exists() and STAMP.exists() and STAMP.read_text() == wanted_stamp():
        return
    print(f"Setting up {VENV}; the first time takes a few minutes.", file=sys.stderr, flush=True)
    if not has_pip():
        if sys.version_info < OLDEST_PYTHON:
            sys.exit(f"error: this is Python {sys.version.split()[0]}. Run this with Python 3.11 or newer.")
        if subprocess.call([sys.executable, "-m", "venv", "--clear", VENV]):
            sys.exit(f"error: {VENV} could not be made. On Debian and Ubuntu, install python3-venv first.")
    # A relative path, because pip splits some of its arguments at spaces and brackets.
    install = ["install", "--quiet", "--constraint", "tools/constraints.txt", "--editable", ".[cluster,test]"]
    if subprocess.call([str(PYTHON), "-m", "pip", *install], cwd=ROOT, stdout=sys.stderr):
        sys.exit("error: pip could not install the packages. See its message above, then run this again.")
    # pip compiles no editable package, and where PYTHONDONTWRITEBYTECODE is set, every start would have to.
    subprocess.call([str(PYTHON), "-m", "compileall", "-q", "radar_safe"], cwd=ROOT, stdout=sys.stderr)
    STAMP.write_text(wanted_stamp())


def test(pytest_arguments: list[str]) -> int:
    """Run every check, so that one failure does not hide the next."""
    checks = [
        ["ruff", "check", "."],
        ["ruff", "format", "--check", "."],
        ["mypy"],
        ["pytest", "-q", "-n", str(min(os.cpu_count() or 1, MAX_TEST_PROCESSES)), *pytest_arguments],
    ]
    failed = []
    for check in checks:
        print("$", *check, flush=True)
        if subprocess.call([str(PYTHON), "-m", *check], cwd=ROOT):
            failed.append(" ".join(check))
    print("Failed: " + "; ".join(failed) if failed else "All checks passed.")
    return 1 if failed else 0


def main(arguments: list[str]) -> int:
    if not arguments:
        print(__doc__)
        return 2
    set_up()
    if arguments[0] == "test":
        return test(arguments[1:])
    with subprocess.Popen([str(PYTHON), "-P", "-m", "radar_safe", *arguments]) as command:
        while True:
            try:
                return command.wait()
            except KeyboardInterrupt:
                continue  # the command has had the Ctrl-C too, and needs a moment to tidy up


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
