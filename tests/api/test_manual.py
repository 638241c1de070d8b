"""Every example in the README and the manual runs as it is written. Blocks marked `bash` are not examples."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import lossdsl

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *kinds):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    return [(kind, text) for kind, text in found if not kinds or kind in kinds]


EXAMPLES = ("python", "sh", "julia")
WITHOUT_EXAMPLES = {"architecture.md", "lab.md", "performance.md", "validation.md"}


@pages
def test_a_page_has_examples_or_is_known_to_have_none(page):
    assert {kind for kind, _ in blocks(page)} <= {*EXAMPLES, "bash", "output", "text"}
    assert bool(blocks(page, *EXAMPLES)) == (page.name not in WITHOUT_EXAMPLES)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name not in WITHOUT_EXAMPLES], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for kind, text in blocks(page, *EXAMPLES):
        if kind == "python":
            exec(compile(text, str(page), "exec"), names)
        elif kind == "sh":
            subprocess.run(["bash", "-e", "-c", text], check=True, capture_output=True)
        elif kind == "julia" and re.search(r"^model ", text, re.MULTILINE):
            assert lossdsl.parse_model(text).solve("case9").solved
        elif kind == "julia":
            Path("example.loss").write_text(text, encoding="utf-8")
            assert len(lossdsl.load_network("example.loss").buses)


@pages
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8"))
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_readmes_first_command_from_a_wheel(tmp_path):
    """Installed outside the checkout, so that the grammar and the library must be in the wheel."""
    (_, command), _ = blocks(PAGES[0], "bash")
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", tmp_path / "site", ROOT]
    subprocess.run(install, check=True, capture_output=True)
    assert (tmp_path / "site" / "lossdsl" / "py.typed").exists()
    script = (
        "import lossdsl.cli as cli; assert 'site' in cli.__file__.replace('site-packages', ''); cli.main()"
    )
    arguments = shlex.split(command.rpartition("&&")[2])[1:]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    shown = subprocess.check_output(
        [sys.executable, "-c", script, *arguments], cwd=tmp_path, env=environment, text=True
    )
    seconds = re.compile(r"[\d.]+ s\)")
    assert seconds.sub("", shown).startswith(seconds.sub("", blocks(PAGES[0], "output")[0][1]))


def test_ci_runs_the_readmes_test_command():
    assert blocks(PAGES[0], "bash")[1][1].strip() in (ROOT / ".ci" / "run").read_text()
