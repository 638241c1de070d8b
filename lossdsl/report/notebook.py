"""Models, results and comparisons as fragments of HTML."""

from collections.abc import Iterable, Sequence
from typing import Any

from lossdsl.language.specification import Specification
from lossdsl.report import terminal
from lossdsl.report.escaping import as_html, prose_html
from lossdsl.report.explain.document import Block, Heading, html_blocks, styled
from lossdsl.report.explain.explanation import introduction
from lossdsl.report.explain.outline import outline
from lossdsl.report.horizon import summaries, units_of
from lossdsl.report.outages import outage_summary
from lossdsl.report.terminal import PRICE_PARTS, WHOLE_TABLE, number
from lossdsl.results.outcome import Outcome

_BRANCH = {"from_bus": "from", "to_bus": "to", "flow": "flow, MW", "loss": "loss, MW"}
_HEADINGS = {
    "buses": {"price": "price, $/MWh", **PRICE_PARTS, "angle_deg": "angle, degrees"},
    "generators": {"bus": "bus", "output": "output, MW"},
    "lines": _BRANCH
    | {
        "fictitious_loss": "of which fictitious",
        "loading": "loading, %",
        "shadow_price": "saving per MW of rating",
    },
    "links": _BRANCH,
}


def model_html(model: Specification) -> str:
    """What the model itself says. The rest of the problem is for `explain`."""
    blocks: list[Block] = [Heading(f"model {model.name}", 3), *introduction(model)]
    for group, entries in outline(model).groups.items():
        is_own = group == "Formulas of a line" or (group == "Objective" and model.objective)
        declared = () if group == "Settings" else (*model.declarations, *model.functions, "inject")
        blocks += [entry for entry in entries if is_own or entry.label in declared]
    return styled(html_blocks(blocks))


def table_html(rows: Sequence[Sequence[str]], marked: Iterable[tuple[int, int]] = ()) -> str:
    """The first row and the first column are headings. `marked` cells stand out."""
    marked = set(marked)

    def cell(text: str, down: int, across: int) -> str:
        tag = "td" if down and across else "th"
        look = ' class="negative"' if (down, across) in marked else ""
        look += ' style="padding-left:2em;font-weight:400"' if text.startswith("  ") else ""
        return f"<{tag}{look}>{as_html(text.strip())}</{tag}>"

    lines = (
        "".join(cell(text, down, across) for across, text in enumerate(row)) for down, row in enumerate(rows)
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def verdict_html(result: Outcome) -> str:
    """The certificate or the cause of failure, and the warnings."""
    verdict = terminal.certainty(result) if result.solved else result.message
    is_error = not result.solved and "\n" in verdict  # Its caret must stay under the fault.
    parts = [f"<pre>{prose_html(verdict)}</pre>" if is_error else f"<p>{prose_html(verdict)}</p>"]
    return "".join(
        parts + [f'<p class="warning">Warning: {prose_html(warning)}</p>' for warning in result.warnings]
    )


def result_html(result: Outcome) -> str:
    parts = [f"<h3>{as_html(terminal.heading(result))}</h3>", verdict_html(result)]
    if result.solved:
        money, power = units_of(result)
        totals = {
            f"cost, {money}" if result.network else "objective": result.cost,
            f"generation, {power}": result.generation,
            f"demand, {power}": result.demand,
            f"losses, {power}": result.losses,
            f"true losses, {power}": (result.approximation or {}).get("true_losses"),
        }
        known = {name: number(value) for name, value in totals.items() if value is not None}
        parts.append(table_html([["", *known], ["total", *known.values()]]))
        parts += _horizon(result) if len(result.periods) else [_table(result, name) for name in _HEADINGS]
        if len(result.outages):
            caption, rows = outage_summary(result.outages)
            parts += [f'<p class="note">{as_html(caption)}</p>', table_html(rows)]
        if named := [[name, kind, terminal.brief(value)] for kind, name, value in result._named]:
            parts.append(table_html([["name", "kind", "value"], *named]))
    return styled("".join(parts))


def _horizon(result: Outcome) -> list[str]:
    return [
        (f'<p class="note">{as_html(caption)}</p>' if caption else "") + table_html(terminal.rows_of(table))
        for caption, table in summaries(result)
    ]


def _table(result: Outcome, name: str) -> str:
    table = result.tables[name]
    rows = terminal.first_rows(result, name, table, _HEADINGS[name])
    if not rows:
        return ""
    has_prices = rows[0][1] == _HEADINGS["buses"]["price"]
    marked = [(down, 1) for down, row in enumerate(rows) if has_prices and _is_negative(row[1])]
    note = f"The first {WHOLE_TABLE} of {len(table):,}. All are in <code>result.{name}</code>."
    return table_html(rows, marked) + (f'<p class="note">{note}</p>' if len(table) > WHOLE_TABLE else "")


def _is_negative(cell: str) -> bool:
    return cell.startswith("-") and cell != "-"


def comparison_table(results: Sequence[Outcome], differences: Sequence[dict[str, Any]]) -> str:
    rows = terminal.comparison_rows(results, differences)
    place = {measure: down for down, measure in enumerate(terminal.compared(differences), start=2)}
    marked = [(1, across) for across, result in enumerate(results, start=1) if not result.solved]
    marked += [
        (place["least_price"], across)
        for across, cell in enumerate(rows[place["least_price"]])
        if _is_negative(cell)
    ]
    for key, label in (("discarded", "  discarded besides"), ("fictitious_losses", "  of which fictitious")):
        amounts = [
            (result.approximation or {}).get(key, 0.0) if result.solved else None for result in results
        ]
        if any(amount and amount >= 0.005 for amount in amounts):
            down = place["losses"] + 1
            rows.insert(down, [label, *(number(amount, 2) for amount in amounts)])
            marked = [(row + (row >= down), across) for row, across in marked]
            marked += [
                (down, across) for across, amount in enumerate(amounts, start=1) if amount and amount >= 0.005
            ]
    return table_html(rows, marked)


def prices_html(results: Sequence[Outcome], most: int) -> str:
    caption, rows = terminal.price_rows(results, most)
    cells = ((down, across) for down in range(1, len(rows)) for across in range(1, len(rows[0])))
    negative = [(down, across) for down, across in cells if _is_negative(rows[down][across])]
    return f'<p class="note">{as_html(caption)}</p>{table_html(rows, negative)}' if rows else ""


def comparison_html(results: Sequence[Outcome], differences: Sequence[dict[str, Any]]) -> str:
    title = f"On {results[0].network}, each against {results[0].model}"
    notes = (
        f'<p class="warning"><b>{as_html(result.model)}:</b> {prose_html(note)}</p>'
        for result in results
        for note in (result.warnings if result.solved else [result.message, *result.warnings])
    )
    tables = comparison_table(results, differences) + prices_html(results, WHOLE_TABLE)
    return styled(f"<h3>{as_html(title)}</h3>{tables}{''.join(notes)}")
