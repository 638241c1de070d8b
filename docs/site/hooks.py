"""Adds to the site what lies outside docs/: the lessons, the model files, the grammar and the docstrings.

The pages link to those files by their paths in the repository, so that they also read as plain files.
"""

import posixpath
import re
from pathlib import Path

import jupytext
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import lossdsl

ROOT = Path(__file__).parents[2]
LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#\s]+")
# As in a notebook. Code, and the \$ of a price, are matched only so that they are passed over.
FORMULA = re.compile(r"`[^`]*`|\\\$|\$\$(?P<block>.+?)\$\$|\$(?P<inline>[^$]+)\$", re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {ROOT / "tutorials/README.md": (ROOT / "tutorials/README.md").read_text(encoding="utf-8")}
    pages |= {path: lesson(path) for path in ROOT.glob("tutorials/*.py")}
    pages |= {path: listing(path) for path in [*ROOT.glob("models/**/*.loss"), *ROOT.glob("grammar/*.lark")]}
    for path, text in sorted(pages.items()):
        files.append(File.generated(config, site_path(path.relative_to(ROOT).as_posix()), content=text))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    here = posixpath.dirname(page.file.src_uri)
    folder = here if page.file.generated_by else posixpath.join("docs", here)

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[0]))
        return posixpath.relpath(site_path(target), here or ".")

    if page.file.generated_by:
        page.meta["search"] = {"boost": 0.2}
    elif page.file.src_uri == "glossary.md":
        page.meta["search"] = {"boost": 3}
    markdown = LINK.sub(moved, markdown)
    return with_docstrings(markdown) if page.file.src_uri == "reference.md" else markdown


def on_page_content(content: str, **_: object) -> str:
    """Formulas become MathML, which a browser draws with no script."""
    return re.sub(
        r'<span data-display="(\w+)" data-tex="([0-9a-f]+)"></span>',
        lambda found: convert(bytes.fromhex(found[2]).decode(), display=found[1]),
        content,
    )


def site_path(path: str) -> str:
    """Where a file of the repository is among the site's pages."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return path if path.endswith(".md") else f"{path}.md"


def listing(path: Path) -> str:
    language = "loss" if path.suffix == ".loss" else "text"
    title, text = path.relative_to(ROOT).as_posix(), path.read_text(encoding="utf-8")
    return f"# `{title}`\n\n```{language}\n{text}```\n"


def lesson(path: Path) -> str:
    parts = []
    for cell in jupytext.read(path).cells:
        if cell.cell_type == "markdown":
            parts.append(FORMULA.sub(hidden_formula, cell.source))
        else:
            parts.append(f"```python\n{cell.source}\n```")
    parts.insert(1, f"To see the results and the figures, [run](README.md) `tutorials/{path.name}`.")
    return "\n\n".join(parts)


def hidden_formula(found: re.Match[str]) -> str:
    """Markdown would read the `_` and `*` of a formula as its own, so the formula passes through it as hex."""
    if found.lastgroup is None:
        return "$" if found[0] == r"\$" else found[0]
    return (
        f'<span data-display="{found.lastgroup}" data-tex="{found[found.lastgroup].encode().hex()}"></span>'
    )


def with_docstrings(markdown: str) -> str:
    """Each name in the tables links to its whole docstring, which follows them."""
    linked = re.sub(r"(?m)^\| `([\w.]+)`", r"| [`\1`][lossdsl.\1]", markdown)
    return "\n\n".join([linked, *(f"::: lossdsl.{name}" for name in lossdsl.__all__)])
