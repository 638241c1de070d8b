"""Reads the fenced blocks of the manual, and runs them as a reader would."""

import contextlib
import io
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import lossdsl
from lossdsl import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "tutorials" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="(.+)")?\n((?s:.*?))^```\n', re.MULTILINE)


@dataclass
class Block:
    kind: str
    file: str | None
    text: str
    output: str | None = None


def blocks(page):
    """An `output` block belongs to the block before it."""
    found = []
    for kind, file, text in FENCE.findall(page.read_text(encoding="utf-8")):
        if kind == "output":
            assert found[-1].output is None
            found[-1].output = text
        else:
            found.append(Block(kind, file or None, text))
    return found


def run_command(line):
    """In this process, which saves the imports. Returns the exit status and what was printed."""
    command, _, target = line.partition(" > ")
    program, *arguments = shlex.split(command)
    assert program == "lossdsl"
    printed, status = io.StringIO(), 0
    with contextlib.redirect_stdout(printed):
        try:
            cli.app(arguments, prog_name=program)
        except SystemExit as stop:
            status = stop.code
    if target:
        Path(target).write_text(printed.getvalue(), encoding="utf-8")
    return status, printed.getvalue()


def run_shell(block, names):
    statuses, printed = zip(*map(run_command, block.text.splitlines()), strict=True)
    # A command may find no solution only if the page shows that.
    assert set(statuses) <= ({0, 1} if block.output else {0}), block.text
    return "".join(printed)


def run_python(block, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(block.text, names)
    assert block.output or "print(" not in block.text, f"Show the output of:\n{block.text}"
    return printed.getvalue()


def run_loss(block, names):
    path = Path(block.file or "example.loss")
    path.write_text(block.text, encoding="utf-8")
    for name in re.findall(r"(?m)^model (\w+)", block.text):
        assert lossdsl.load_model(f"{path}:{name}").solve("case9").solved
    if not re.search(r"(?m)^model ", block.text):
        network = lossdsl.load_network(path)
        assert network.warnings == []
        assert lossdsl.load_model("quadratic").solve(network).solved
    return ""


def run_cell(block, names):
    from IPython.core.interactiveshell import InteractiveShell
    from traitlets.config import Config

    shell = InteractiveShell.instance(
        ipython_dir=str(Path.cwd()), config=Config(HistoryManager={"enabled": False})
    )
    try:
        shell.run_line_magic("load_ext", "lossdsl")
        magic, _, body = block.text.partition("\n")
        assert shell.run_cell_magic("lossdsl", magic.removeprefix("%%lossdsl"), body).solved
    finally:
        InteractiveShell.clear_instance()
    return ""


RUNNERS = {"sh": run_shell, "python": run_python, "loss": run_loss, "ipython": run_cell}


def run(page):
    """Runs a page from top to bottom in the working directory. Yields each example with what it printed."""
    names = {}
    for block in blocks(page):
        if block.kind in RUNNERS:
            yield block, RUNNERS[block.kind](block, names)
        elif block.file:
            Path(block.file).write_text(block.text, encoding="utf-8")
