"""The interactive page, driven in headless Chromium."""

import os
import shutil
from contextlib import contextmanager

import networkx as nx
import pytest

import loopdag
from loopdag.nodes.integral import Integral

pytest.importorskip("plotly", reason="the page needs plotly, from the extra 'plot'")
playwright = pytest.importorskip("playwright.sync_api", reason="driving the page needs playwright")

NAMES = ("chromium", "chromium-browser", "google-chrome")
CHROMIUM = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH; install it, or name it in $CHROMIUM"),
]
expect = playwright.expect

LABELS = "#plot .textpoint text"
LIT = """() => document.getElementById('plot').data.at(-1).textfont.color.filter((c) => c !== '#aaaaaa').length"""
RANGE = "() => document.getElementById('plot').layout.xaxis.range"


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        yield browser
        browser.close()


@contextmanager
def opened(browser, path):
    """Also checks that the page logs no error and asks for nothing but itself."""
    page, errors, requests = browser.new_page(viewport={"width": 1400, "height": 900}, offline=True), [], []
    page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]")
    yield page
    page.close()
    assert errors == []
    assert requests == [path.as_uri()]


def click_on(page, label):
    box = label.bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def test_load_search_click_pan_and_zoom(browser, tmp_path):
    plan = loopdag.Plan.generic(5, 3)
    plan.draw(tmp_path / "g.html")
    integrals = plan.graph.subgraph(x for x in plan.graph if isinstance(x, Integral))
    with opened(browser, tmp_path / "g.html") as page:
        expect(page.locator(LABELS)).to_have_count(plan.nodes)

        page.fill("#search", "I_3^mu")
        expect(page.locator("#status")).to_have_text("10 found")
        assert page.evaluate(LIT) == 10
        page.fill("#search", "pentagon")
        expect(page.locator("#status")).to_have_text("3 found")
        page.fill("#search", "I_4^munu,2")
        page.press("#search", "Enter")
        expect(page.locator("#name")).to_have_text("I_4^{μν,2}")
        page.click("#reset")
        expect(page.locator("#details")).to_be_hidden()

        click_on(page, page.locator(LABELS, has_text="μ,25"))
        expect(page.locator("#name")).to_have_text("I_3^{μ,25}")
        node = Integral((0, 2, 3), 1)
        below, above = nx.ancestors(integrals, node), nx.descendants(integrals, node)
        assert page.evaluate(LIT) == len(below) + len(above) + 1
        expect(page.locator("#needs-title")).to_have_text(f"Needs 4 directly, {len(below)} in all")
        expect(page.locator("#feeds-title")).to_have_text(f"Feeds 2 directly, {len(above)} in all")
        expect(page.locator("#rule")).to_contain_text("I^T Q_0^mu")
        expect(page.locator("#diagram")).to_have_attribute("aria-label", "A loop of 5 lines; scratched: 2, 5")
        assert (page.locator("#diagram .scratched").count(), page.locator("#diagram .kept").count()) == (2, 3)

        left, right = page.evaluate(RANGE)
        page.mouse.move(500, 300)
        page.mouse.down()
        page.mouse.move(400, 300, steps=3)
        page.mouse.up()
        page.wait_for_function(f"() => ({RANGE})()[0] > {left + 10}")
        expect(page.locator("#name")).to_be_visible()  # a drag is not a click
        page.mouse.wheel(0, -300)
        page.wait_for_function(f"() => ({RANGE})()[1] - ({RANGE})()[0] < {0.99 * (right - left)}")


def test_users_text_stays_text(browser, tmp_path):
    names = ['</script><b id="bold">$title &amp;', "<i>x</i>"]
    diagrams = [loopdag.Diagram(range(3), [1, 2, 3 + k], 0, name) for k, name in enumerate(names)]
    loopdag.Plan(3, diagrams).draw(tmp_path / "g.html", title=names[0])
    with opened(browser, tmp_path / "g.html") as page:
        assert page.title() == page.inner_text("h1") == names[0]
        click_on(page, page.locator(LABELS, has_text=names[1]))
        expect(page.locator("#name")).to_have_text(f"{names[1]}: I_3")
        page.fill("#search", "</script>")
        page.click("#matches button")
        expect(page.locator("#name")).to_have_text(f"{names[0]}: I_3")
        assert page.locator("#bold").count() == 0
