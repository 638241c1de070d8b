"""The lab as an instructor uses it, in Chromium. On two buses, each number can be worked out by hand."""

import os
import re

import pytest
from lab_samples import CHROMIUM, browser_page, running_lab
from playwright.sync_api import expect

import lossdsl

NAME = "<img src=x onerror=alert(1)>"
LECTURE = f"""
model lossy extends fnd
    parameter heat = 1
end

network pair
    bus 1 reference
    bus "{NAME}" demand = 100
    generator 1 at 1 pmax = 500, cost = 10P
    generator 2 at "{NAME}" pmax = 500, cost = 50P
    line 1 -> "{NAME}" r = 0.02, x = 0.1, rating = 150
    period night demand_scale = 1
    period day demand_scale = 2
end
"""


def far_price(resistance, flow):
    """Each end draws half the loss, whose slope is 2 r f."""
    return 10 * (1 + resistance * flow / 100) / (1 - resistance * flow / 100)


def sent(resistance, demand):
    """The flow at the middle of the line, from f - r f² / 2 = demand."""
    return 100 * (1 - (1 - 2 * resistance * demand / 100) ** 0.5) / resistance


@pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="Chromium is not on the PATH")
def test_a_lecture(tmp_path):
    assert CHROMIUM, "CI must install Chromium"
    (lecture := tmp_path / "lecture.loss").write_text(LECTURE)
    expect.set_options(timeout=60_000)
    with running_lab("lossless", lecture, lecture, "--time-limit", 60) as address, browser_page() as page:
        faults, fetched = [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(address)
        left, right = page.locator(".side").nth(0), page.locator(".side").nth(1)
        editor = right.get_by_role("textbox")

        def shows(side, price, flow):
            expect(side.locator('.price[data-of="bus:1"]')).to_have_text(f"${price:.2f}")
            expect(side.locator(".flow")).to_have_text(flow if isinstance(flow, str) else f"{flow:.1f}")

        def shows_losses(resistance, demand):
            flow = sent(resistance, demand)
            shows(right, far_price(resistance, flow), flow)
            expect(right.locator(".labels .loss")).to_have_text(f"loss {resistance * flow**2 / 100:.2f}")

        shows(left, 10, 100)
        shows_losses(0.02, 100)
        expect(right.locator(".name[data-of]")).to_contain_text("<img src=x")

        # The loss is edited, and its equation follows.
        text = editor.input_value().replace("r * flow^2", "2 * heat * r * flow^2")
        editor.fill(text)
        shows_losses(0.04, 100)
        expect(right.locator(".equations")).to_contain_text("heat")

        # Sliders, from the keyboard. A parameter's slider writes its number into the text.
        page.get_by_role("slider", name="Demand").press("PageUp")
        shows(left, 10, 120)
        shows_losses(0.04, 120)
        right.get_by_role("slider", name="heat").press("PageDown")
        shows_losses(0.032, 120)
        expect(editor).to_have_value(text := text.replace("heat = 1", "heat = 0.8"))

        # By day the line is full. Equal prices have one colour in both diagrams.
        page.get_by_role("slider", name="Period").press("ArrowRight")
        shows(left, 50, "150.0 at limit")
        shows(right, 50, "150.0 at limit")
        colours = [
            [bus.get_attribute("fill") for bus in side.locator(".body").all()] for side in (left, right)
        ]
        assert colours[0] == colours[1] == ["rgb(0,34,78)", "rgb(254,232,56)"]

        # A click takes the line out, and the dear unit serves 120 MW and then 240 MW.
        left.locator(".arrow").click()
        for side in (left, right):
            expect(side.locator(".totals")).to_contain_text("cost 18,000.00 $")
            expect(side.locator(".branch.out")).to_have_count(1)
        page.get_by_role("button", name="Put it back").press("Enter")
        shows(right, 50, "150.0 at limit")

        # A fault is marked at its place, and leaves no number of the last model on show.
        editor.fill("# 🙂\n" + text.replace("flow^2", "flow ** 2"))
        expect(right.get_by_role("alert")).to_have_text("Line 4: a power is written with ^ Write flow^2.")
        expect(right.locator("mark").first).to_have_text("*")
        expect(right.locator(".price, .flow, .totals b")).to_have_count(0)
        editor.fill(text.replace("flow^2", "flwo^2"))
        expect(right.locator("mark")).to_have_text("flwo")
        expect(right.get_by_role("alert")).to_contain_text("Did you mean flow?")

        # The state outlives a reload, and the saved file gives the page's cost.
        editor.fill(text)
        shows(right, 50, "150.0 at limit")
        page.reload()
        shows_losses(0.032, 120)
        with page.expect_download(timeout=60_000) as download:
            page.get_by_role("button", name="Save .loss").click()
        download.value.save_as(saved := tmp_path / download.value.suggested_filename)
        cost = lossdsl.load_model(saved).solve().cost
        expect(right.locator(".totals")).to_contain_text(f"cost {cost:,.2f} $")

        assert faults == [] and page.locator("img").count() == 0
        assert all(re.match(f"(blob:)?{address}", url) for url in fetched)
