"""The manual's examples run, and its links lead somewhere.

Each page's ```python blocks, and the `radar-safe` lines of its ```sh blocks, run in order in a scratch folder that
holds the sample data. Set-up lines (tools/run.py, pip, git) are not run. In the README, a ```text block right after a
```sh block is what its last command prints.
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


def shown_outputs(text):
    """The output that a page shows for a command, by the command's arguments."""
    pairs = re.findall(r"(```sh\n[^`]*```)\s*```text\n([^`]*)```", text)
    return {tuple(arguments): shown for block, shown in pairs for arguments in list(examples(block))[-1:]}


def reads_as(printed, shown):
    """Word for word. A number may differ in its last digit or by 0.01 %, as processors round differently."""

    def same(word, wanted):
        if not all(re.fullmatch(r"-?\d+\.?\d*", each) for each in (word, wanted)):
            return word == wanted
        last_digit = 10.0 ** -len(wanted.partition(".")[2]) if "." in wanted else 0
        return float(word) == pytest.approx(float(wanted), rel=1e-4, abs=1.5 * last_digit)

    return len(printed.split()) == len(shown.split()) and all(map(same, printed.split(), shown.split()))


def test_the_readme_shows_an_output_and_a_wrong_one_would_be_noticed():
    assert shown_outputs(PAGES[0].read_text(encoding="utf-8"))
    assert reads_as("frame range_m\n5 4.1943", " frame  range_m\n 5  4.1942\n")
    for wrong in ("frame range_m 5 4.1962", "frame range_m 6 4.1942", "frame time_s 5 4.1942", "frame range_m 5"):
        assert not reads_as(wrong, "frame range_m 5 4.1942")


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
    outputs = shown_outputs(page.read_text(encoding="utf-8")) if page.name == "README.md" else {}
    variables = {"__name__": "__main__"}
    for example in found:
        if isinstance(example, str):
            exec(compile(example, f"an example in {page.name}", "exec"), variables)
        else:
            result = cli(*example)
            assert result.status == 0, f"radar-safe {shlex.join(example)}\n{result.err}"
            if tuple(example) in outputs:
                assert reads_as(result.out, outputs[tuple(example)]), f"The command now prints:\n{result.out}"


@each_page
def test_links_lead_to_files_and_headings(page):
    links = r"""(?:\]\(|<img src=")(?!\w+:)([^)"#\s]*)#?([^)"\s]*)[)"]"""
    for name, anchor in re.findall(links, page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], name
