"""A comparison as one HTML page, with no script and nothing to fetch."""

import html
import io
import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from lossdsl.errors import Error, enumerate_some, name_some, printable
from lossdsl.language.specification import Specification
from lossdsl.report import terminal
from lossdsl.report.charts import horizon as horizon_charts
from lossdsl.report.charts import network as network_chart
from lossdsl.report.charts import results as result_charts
from lossdsl.report.charts.style import Axes, short
from lossdsl.report.escaping import as_html, prose_html
from lossdsl.report.explain.document import STYLE, Heading, html_blocks
from lossdsl.report.explain.explanation import differing, introduction, whole
from lossdsl.report.explain.outline import outline
from lossdsl.report.horizon import units_of
from lossdsl.report.notebook import comparison_table, prices_html, verdict_html
from lossdsl.results.outcome import Outcome

Chart = tuple[str, Callable[[Axes], Axes]]

# Above this, a drawing of the network adds megabytes for each model and shows little.
_DRAWN_BUSES = 3500
_SIZE = (4.8, 3.9)  # inches
_FAR_OFF = 0.05  # of the losses
_PRICES_IN_VIEW = 14
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_PAGE_STYLE = """
body{font:16px/1.45 system-ui,sans-serif;color:#222;background:#fff}
body{max-width:76em;margin:0 auto;padding:1em 1.5em 4em}
h1{font-size:1.5em;margin:.3em 0 .5em} h2{border-bottom:1px solid #ccc;margin-top:1.6em}
h4,h5{margin:1em 0 .1em}
.cards,.charts{display:grid;gap:.8em;margin:.8em 0}
.cards{grid-template-columns:repeat(auto-fit,minmax(14em,1fr))}
.charts{grid-template-columns:repeat(auto-fill,minmax(min(var(--width),100%),1fr))}
.card{border:1px solid #ccc;border-radius:6px;padding:.5em .9em} .card h3,.card p{margin:.1em 0}
.card .cost{font-size:1.35em} .card.failed{border:2px dashed #d55e00}
figure{margin:0} figure svg{width:100%;max-width:calc(1.9*var(--width));height:auto}
.scroll{overflow-x:auto} .scroll tr:nth-child(even){background:#f4f4f4}
summary{cursor:pointer;color:#0072b2;font-weight:600}
"""


def comparison_page(
    models: Sequence[Specification], results: Sequence[Outcome], differences: Sequence[dict[str, Any]]
) -> str:
    names, outlines = [result.model for result in results], [outline(model) for model in models]
    title = f"{enumerate_some(names, limit=8)} on {results[0].network}"
    groups = [_headline_charts(results), _network_charts(results), _scatter_charts(results)]
    sizes, buses = [_SIZE] * 3, max(len(result.buses) for result in results)
    if any(len(result.periods) for result in results):
        groups[:2] = _horizon_charts(results), _output_charts(results)
    elif buses > 4:
        sizes[1] = network_chart.figure_size(buses)
    headline, networks, scatters = (
        _figures(list(charts), place, sizes[place]) for place, charts in enumerate(groups)
    )
    body = [
        f"<h1>{as_html(title)}</h1>",
        f'<div class="cards">{"".join(map(_card, results))}</div>',
        headline,
        networks,
        f"<h2>Each against {as_html(names[0])}</h2>",
        f'<div class="scroll">{comparison_table(results, differences)}</div>',
        _prices(results),
        scatters,
        "<h2>Certificates and warnings</h2>",
        *(f"<h3>{as_html(terminal.heading(result))}</h3>{verdict_html(result)}" for result in results),
        "<h2>What differs</h2>",
        html_blocks(differing(models, outlines, names), top_level=2),
        "<h2>The models</h2>",
    ]
    for model, found, name in zip(models, outlines, names, strict=True):
        formulas = found.groups["Formulas of a line"]
        body.append(html_blocks([Heading(name, 3), *introduction(model), *formulas]))
        details = html_blocks(list(whole(model, found)), top_level=3)
        body.append(f"<details><summary>The whole problem, explained</summary>{details}</details>")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{html.escape(printable(title))}</title><style>{STYLE}{_PAGE_STYLE}</style></head>",
            '<body class="lossdsl">',
            *body,
            "</body></html>\n",
        ]
    )


def _prices(results: Sequence[Outcome]) -> str:
    few, many = (prices_html(results, most) for most in (_PRICES_IN_VIEW, _DRAWN_BUSES))
    more = f'<details class="scroll"><summary>More prices</summary>{many}</details>' if many != few else ""
    return f'<div class="scroll">{few}</div>{more}'


def _card(result: Outcome) -> str:
    status = f"<h3>{as_html(result.model)}</h3>"
    if not result.solved:
        cause = result.message.partition("\n")[0]
        failure = f'<p class="cost negative">{result.status.replace("_", " ")}</p><p>{prose_html(cause)}</p>'
        return f'<div class="card failed">{status}{failure}</div>'
    money, power = units_of(result)
    lines = [
        f'<p><span class="cost">{result.cost:,.2f}</span> {money}, {result.status.replace("_", " ")}</p>'
    ]
    audit = result.approximation or {}
    true, balanced = (audit.get(name, math.nan) for name in ("true_losses", "balanced_cost"))
    if math.isfinite(balanced):
        lines.append(f"<p>{balanced:,.2f} {money} once balanced</p>")
    if result.losses is not None and math.isfinite(true):
        look = (
            "" if math.isclose(true, result.losses, rel_tol=_FAR_OFF, abs_tol=5e-4) else ' class="negative"'
        )
        lines.append(
            f"<p{look}>{short(result.losses)} {power} of loss booked, {short(true)} {power} true</p>"
        )
    elif result.losses is not None:
        lines.append(f"<p>{short(result.losses)} {power} of loss</p>")
    fictitious, discarded = result_charts.excess_losses(result)
    alarms = []
    if fictitious >= 5e-4:
        alarms.append(f"{short(fictitious)} {power} of it is fictitious")
    if discarded >= 5e-4:
        alarms.append(f"{short(discarded)} {power} is discarded")
    price = result.buses["price"].groupby("id", sort=False).min()
    if len(negative := price[price < -1e-6].sort_values()):
        reach = f"{short(negative.iloc[0])} $/MWh"
        if len(negative) > 1:
            reach = f"down to {reach}"
        alarms.append(f"Negative price at {name_some('bus', negative.index)}: {reach}")
    lines += [f'<p class="negative">{as_html(alarm)}</p>' for alarm in alarms]
    return f'<div class="card">{status}{"".join(lines)}</div>'


def _headline_charts(results: Sequence[Outcome]) -> Iterator[Chart]:
    if any(result.buses["price"].notna().any() for result in results):
        yield (
            "The prices of each model",
            partial(result_charts.side_by_side, results=results, quantity="price"),
        )
    if any(result.losses is not None for result in results):
        yield "The losses of each model", partial(result_charts.losses, results=results)
    if any(result.generators["output"].notna().any() for result in results):
        yield (
            "The outputs of each model",
            partial(result_charts.side_by_side, results=results, quantity="output"),
        )


def _horizon_charts(results: Sequence[Outcome]) -> Iterator[Chart]:
    if any(result.buses["price"].notna().any() for result in results):
        yield "The prices of each model", partial(horizon_charts.mean_prices, results=results, buses=None)
    if any(result.losses is not None for result in results):
        yield "The losses of each model", partial(result_charts.losses, results=results)


def _output_charts(results: Sequence[Outcome]) -> Iterator[Chart]:
    drawn = [result for result in results if result.generators["output"].notna().any()]
    named = horizon_charts.layers_of(dict.fromkeys(drawn)) if drawn else None
    for result in drawn:
        yield (
            f"The outputs under {result.model}",
            partial(horizon_charts.outputs, result=result, groups=None, named=named),
        )


def _network_charts(results: Sequence[Outcome]) -> Iterator[Chart]:
    drawn = [result for result in results if result.solved and 0 < len(result.buses) <= _DRAWN_BUSES]
    if not drawn:
        return
    points, prices = network_chart.points_of(drawn[0], None), network_chart.price_range(drawn)
    for result in drawn:
        yield (
            f"The network under {result.model}",
            partial(network_chart.network, result=result, points=points, prices=prices),
        )


def _scatter_charts(results: Sequence[Outcome]) -> Iterator[Chart]:
    for quantity in ("price", "output"):
        for result in results[1:]:
            try:
                across, up = result_charts.paired(results[0], result, quantity)
            except Error:  # One of the two has no such numbers, which the table shows.
                continue
            pair = {"models": (results[0].model, result.model), "across": across, "up": up}
            caption = f"The {quantity}s of {result.model} against those of {results[0].model}"
            yield caption, partial(result_charts.against, quantity=quantity, **pair)
    if iterated := [result for result in results if result.history]:
        yield "The iterations", partial(result_charts.history, results=iterated, quantity="change")


def _figures(charts: Sequence[Chart], group: int, size: tuple[float, float]) -> str:
    figures = (
        f'<figure role="img" aria-label="{html.escape(printable(caption))}">'
        f"{_svg(draw, f'{group}-{place}', size)}</figure>"
        for place, (caption, draw) in enumerate(charts)
    )
    width = f"--width:{8 + 2.9 * size[0]:.0f}em"
    return f'<div class="charts" style="{width}">{"".join(figures)}</div>' if charts else ""


def _svg(draw: Callable[[Axes], Axes], salt: str, size: tuple[float, float]) -> str:
    """Drawn without pyplot, and under matplotlib's defaults whatever the user's settings are."""
    import matplotlib
    from matplotlib.figure import Figure

    defaults = {
        key: value
        for key, value in matplotlib.rcParamsDefault.items()
        if not key.startswith(("backend", "interactive"))
    }
    # The salt keeps the ids of one figure apart from those of the next.
    settings = defaults | {"svg.fonttype": "none", "svg.hashsalt": salt, "font.size": 10.5}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # The browser has the fonts.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure, text = Figure(figsize=size, layout="constrained"), io.StringIO()
        draw(figure.subplots())
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    drawing = text.getvalue()
    return re.sub(r'<g id="[^"]*"', "<g", drawing[drawing.index("<svg") :])
