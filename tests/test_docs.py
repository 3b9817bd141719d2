"""The manual's examples run, and its links lead somewhere.

Each page's ```python blocks, and the `radar-safe` lines of its ```sh blocks, run in order in a scratch folder that
holds the sample data. Set-up lines (tools/run.py, pip, git) are not run.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def examples(text):
    """Python source, or a command's arguments."""
    for _, language, body in re.findall(r"^( *)```(\w*)\n(.*?)^\1```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            yield body
        elif language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                if line.strip().startswith("radar-safe "):
                    yield shlex.split(line, comments=True)[1:]


def test_examples_are_found():
    text = '```sh\npip install .\nradar-safe info "a b" \\\n  --plot c.png  # why\n```\n'
    text += "```text\nradar-safe train\n```\n```python\nx = 1\n```\n"
    assert list(examples(text)) == [["info", "a b", "--plot", "c.png"], "x = 1\n"]


@pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")
@each_page
def test_examples_run(page, cli, tmp_path, monkeypatch):
    found = list(examples(page.read_text(encoding="utf-8")))
    if not found:
        pytest.skip("the page has no examples to run")
    for folder in ("sample_data", "calibration"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "__main__"}
    for example in found:
        if isinstance(example, str):
            exec(compile(example, f"an example in {page.name}", "exec"), variables)
        else:
            result = cli(*example)
            assert result.status == 0, f"radar-safe {shlex.join(example)}\n{result.err}"


@each_page
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], name
