"""Every example in the README and the manual runs as it is written, and prints what the page shows."""

import doctest
import inspect
import os
import re
import shlex
import subprocess
import sys
from functools import cached_property

import pytest
import typer
from manual_pages import FENCE, PAGES, ROOT, RUNNERS, blocks, run
from matplotlib import pyplot

import lossdsl
from lossdsl import cli
from lossdsl.formats.matlab.arrays import FUNCTIONS
from lossdsl.network.columns import TABLES

README = PAGES[0]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


pages = pytest.mark.parametrize("page", PAGES, ids=name_of)

# Each block that `run` leaves out, by how it starts, with the reason.
NOT_RUN = {
    "README.md": {
        "python3 -m venv .venv && .venv/bin/pip install -q . ": "a test below runs it from a wheel",
        "python3 -m venv .venv && .venv/bin/pip install -q -e": "it starts these tests",
    },
    "tutorials/README.md": {"pip install": "it installs packages; test_tutorials.py runs the lessons"},
    "docs/architecture.md": {"  model file": "a diagram"},
    "docs/index.md": {"python3 -m venv": "it installs packages"},
    "docs/lab.md": {"lossdsl lab": "it serves until it is stopped; the lab has its own tests"},
    "docs/language.md": {"generation − demand": "an equation"},
    "docs/studies.md": {'pip install "dask': "it needs a cluster"},
}


def shows(shown, printed):
    """`...` stands for any text. Spacing, the time taken and the choice of solver may differ."""
    shown, printed = (re.sub(r"\(\w+, [\d.]+ s\)", "(solver, time)", text) for text in (shown, printed))
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(shown, printed, flags)


def test_a_wrong_number_in_an_output_is_noticed():
    printed = "fnd: optimal (native, 0.07 s)\ncost  95.000\nlosses 6.250\n"
    assert shows("fnd: optimal (highs, 1.20 s)\ncost 95.000\n...\n", printed)
    assert not shows("...\ncost 95.001\n...\n", printed)
    assert not shows("fnd: optimal (native, 0.07 s)\n", printed)


@pages
def test_no_block_is_skipped_silently(page):
    assert "```" not in FENCE.sub("", page.read_text(encoding="utf-8"))
    skipped = [block for block in blocks(page) if block.kind not in RUNNERS and not block.file]
    starts = list(NOT_RUN.get(name_of(page), {}))
    assert len(skipped) == len(starts)
    for block, start in zip(skipped, starts, strict=True):
        assert block.text.startswith(start)
        assert block.output is None or page == README
        for command in re.findall(r"(?m)^lossdsl (.*)", block.text):
            name, *arguments = shlex.split(command)
            assert typer.main.get_command(cli.app).commands[name].make_context(name, arguments).params


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(block.kind in RUNNERS for block in blocks(page))], ids=name_of
)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block, printed in run(page):
        assert block.output is None or shows(block.output, printed), f"{block.text}\nprinted\n{printed}"
    pyplot.close("all")


@pages
def test_links_lead_somewhere(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_column_and_matlab_function_is_listed():
    def words(name):
        return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text_of(name)))))

    assert {column.name for table in TABLES.values() for column in table.columns} <= words("networks.md")
    assert set(FUNCTIONS) <= words("formats.md")


def reference_rows():
    """A table row for each public object, with the first line of its docstring."""
    public = {f"plot.{name}": getattr(lossdsl.plot, name) for name in lossdsl.plot.__all__}
    for name in lossdsl.__all__:
        public[name] = exported = getattr(lossdsl, name)
        if inspect.isclass(exported):
            for member, value in inspect.getmembers(exported):
                is_code = inspect.isfunction(value) or isinstance(value, property | cached_property)
                if is_code and not member.startswith("_"):
                    public[f"{name}.{member}"] = value
    return {name: f"| `{name}` | {inspect.getdoc(value).splitlines()[0]} |" for name, value in public.items()}


def test_the_reference_has_the_first_line_of_every_public_docstring():
    listed = re.findall(r"(?m)^\| `.*", text_of("reference.md"))
    assert sorted(listed) == sorted(reference_rows().values())


def test_the_readmes_first_command_from_a_wheel(tmp_path):
    """Installed outside the checkout, so that the grammar and the library must be in the wheel."""
    first, _ = (block for block in blocks(README) if block.kind == "bash")
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", tmp_path / "site", ROOT]
    subprocess.run(install, check=True, capture_output=True)
    assert (tmp_path / "site" / "lossdsl" / "py.typed").exists()
    script = (
        "import lossdsl.cli as cli; assert 'site' in cli.__file__.replace('site-packages', ''); cli.main()"
    )
    arguments = shlex.split(first.text.rpartition("&&")[2])[1:]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output(
        [sys.executable, "-c", script, *arguments], cwd=tmp_path, env=environment, text=True
    )
    assert shows(first.output, printed)


def test_ci_runs_the_readmes_test_command():
    _, second = (block for block in blocks(README) if block.kind == "bash")
    assert second.text.strip() in (ROOT / ".ci" / "run").read_text()
