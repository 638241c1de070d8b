"""Each lesson and each solution asserts what its text claims."""

import runpy
from pathlib import Path

import jupytext
import pytest
from matplotlib import pyplot

FOLDER = Path(__file__).parents[2] / "tutorials"
LESSONS, SOLUTIONS = sorted(FOLDER.glob("*.py")), sorted(FOLDER.glob("solutions/*.py"))


@pytest.mark.parametrize("script", LESSONS + SOLUTIONS, ids=lambda path: path.relative_to(FOLDER).as_posix())
def test_the_script_runs(script, tmp_path, monkeypatch):
    drawn = []

    def show():
        pyplot.gcf().canvas.draw()
        drawn.append(pyplot.gcf().axes)
        pyplot.close("all")

    monkeypatch.setattr(pyplot, "show", show)
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    assert all(drawn) and (drawn or script in SOLUTIONS)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.name)
def test_a_lesson_opens_as_a_notebook_with_all_its_parts(lesson):
    cells = jupytext.read(lesson).cells
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert all(part in prose for part in ("**Goals.**", "## The mathematics", "## Exercises"))
    assert any("assert " in cell.source for cell in cells if cell.cell_type == "code")
    assert FOLDER / "solutions" / lesson.name in SOLUTIONS
    assert lesson.name in (FOLDER / "README.md").read_text(encoding="utf-8")
