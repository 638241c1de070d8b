import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib
import pytest
from classroom_samples import AWKWARD, MARKUP, awkward_network

import lossdsl

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.attributes, self.text = source, [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def page_of(models, network, folder):
    lossdsl.compare(models, network).write_html(folder / "report.html")
    return Page((folder / "report.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    return page_of(["lossless", "fnd", "piecewise"], "negative_price", tmp_path_factory.mktemp("page"))


def test_the_findings_come_before_the_first_chart(page):
    top = Page(page.source.partition("<svg")[0]).text
    assert "Negative price at bus 2: −47.6 $/MWh" in top
    fictitious = lossdsl.load_model("piecewise").solve("negative_price").approximation["fictitious_losses"]
    assert fictitious > 1 and f"{fictitious:.3g} MW of it is fictitious" in top
    assert page.tags.count("svg") == 10 and "math" in page.tags
    assert "This is the global optimum." in page.text


def test_nothing_is_fetched_and_ids_are_unique(page):
    assert not {"script", "link", "img", "iframe"} & set(page.tags)
    links = [value for name, value in page.attributes if name in ("src", "href", "xlink:href")]
    ids = [value for name, value in page.attributes if name == "id"]
    assert links and {link.removeprefix("#") for link in links} <= set(ids)
    assert len(ids) == len(set(ids))


def test_names_and_documentation_stay_text(tmp_path):
    models = {MARKUP: "fnd", "_$x$": lossdsl.parse_model(AWKWARD), "</svg>": "piecewise"}
    page = page_of(models, awkward_network(), tmp_path)
    assert not {"script", "img", "b", "i"} & set(page.tags) and "\x1b" not in page.source
    assert MARKUP in page.text and 'class="card failed"' not in page.source
    drawn = Page("".join(re.findall(r"<svg.*?</svg>", page.source, re.DOTALL))).text
    assert all(name in drawn for name in ("_$x$", "</svg>", r"$\bad{$", "$x^$", "</text>", "_电&"))


def test_a_failed_model_keeps_its_place(tmp_path):
    broken = lossdsl.load_model("fnd").replace(reference=99)
    starved = lossdsl.load_model("fnd").replace(limit="abs(flow) <= 0.01")
    network = lossdsl.load_network("negative_price").with_generators(2, pmax=10).with_lines(3, rating=200)
    page = page_of(
        {"broken": broken, "starved": starved, "fnd": "fnd", "ac": "acopf", "battery": "storage"},
        network,
        tmp_path,
    )
    assert re.findall(r'class="card( failed)?"', page.source)[:3] == [" failed", " failed", ""]
    assert "has no bus 99" in page.text and "no solution" in page.text


def test_a_page_with_no_solution_at_all(tmp_path):
    page = page_of(
        ["lossless", "fnd"], lossdsl.load_network("negative_price").with_demand_scaled(50), tmp_path
    )
    assert page.source.count('class="card failed"') == 2 and "svg" not in page.tags


def test_matplotlib_is_left_as_it_was(tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path"}):
        before = dict(matplotlib.rcParams)
        assert "text" in page_of(["lossless", "fnd"], "two_bus", tmp_path).tags
        assert dict(matplotlib.rcParams) == before


def test_the_page_needs_no_pyplot_and_plot_no_matplotlib_until_used(tmp_path):
    script = (
        "import sys, lossdsl, lossdsl.plot\n"
        "assert 'matplotlib' not in sys.modules\n"
        "lossdsl.compare(['lossless', 'fnd'], 'two_bus').write_html(sys.argv[1])\n"
        "assert 'matplotlib.pyplot' not in sys.modules\n"
    )
    run = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "page.html"], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_a_browser_shows_the_findings_on_the_first_screen(page, tmp_path):
    # The copy drops the page's ban on scripts, so that one can measure the layout.
    probe = """<script>
        const bottom = element => element.getBoundingClientRect().bottom;
        const bar = document.querySelector("mfrac");
        document.title = [
            [...document.querySelectorAll(".card .negative")].every(alarm => bottom(alarm) < 700),
            bottom(document.querySelectorAll("figure")[1]) < 700,
            bottom(bar.children[0]) <= bar.children[1].getBoundingClientRect().top,
            document.documentElement.scrollWidth <= innerWidth,
        ].join();
    </script></body>"""
    path = tmp_path / "probed.html"
    path.write_text(
        re.sub("<meta http-equiv[^>]*>", "", page.source).replace("</body>", probe), encoding="utf-8"
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=1280,800 --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", path.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    assert re.search("<title>(.*?)</title>", shown)[1] == "true,true,true,true"


def test_an_approximate_model_shows_its_true_losses_and_balanced_cost(tmp_path):
    comparison = lossdsl.compare(["fnd", "loss_factors"], "case14")
    comparison.write_html(tmp_path / "page.html")
    page, (exact, linear) = Page((tmp_path / "page.html").read_text(encoding="utf-8")), comparison.results
    true, balanced = (linear.approximation[name] for name in ("true_losses", "balanced_cost"))
    assert true > 1.05 * linear.losses
    cards = Page(page.source.partition("<svg")[0]).text
    assert f"{linear.losses:.3g} MW of loss booked, {true:.3g} MW true" in cards
    assert f"{balanced:,.2f} $/h once balanced" in cards and cards.count("balanced") == 1
    assert comparison.to_dict()["differences"][1]["true_losses"] == true
    assert re.search(rf"true losses +- +{true:.2f}\n", str(comparison))
    assert "true losses" not in str(lossdsl.compare(["lossless", "fnd"], "two_bus"))

    gaps = (exact.buses["price"] - linear.buses["price"]).abs()
    rows = str(comparison).partition("12 of 14 where the models differ most\n")[2].splitlines()[1:]
    assert {int(row.split()[0]) for row in rows} == set(gaps.nlargest(12).index)
    assert f"14{exact.buses.loc[14, 'price']:.3f}{linear.buses.loc[14, 'price']:.3f}" in page.text
    assert f"true: {true:.3g}" in page.text
    assert "`" not in page.text and "Not in this model" not in page.text
    assert "loss_factor, only in loss_factors" in page.text
