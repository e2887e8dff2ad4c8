"""The interactive page, driven in headless Chromium."""

import os
import shutil
from contextlib import contextmanager

import networkx as nx
import pytest

import loopdag
from loopdag.nodes.integral import Integral

pytest.importorskip("matplotlib", reason="the page needs matplotlib, from the extra 'plot'")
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

# The height in pixels of the largest letters, in each node that lies wholly within the plot.
IN_VIEW = """() => {
  const plot = document.getElementById("plot").getBoundingClientRect();
  const isInside = (x) => x.left >= plot.left && x.right <= plot.right && x.top >= plot.top && x.bottom <= plot.bottom;
  const seen = [...document.querySelectorAll("#boxes > .node")].filter((x) => isInside(x.getBoundingClientRect()));
  const pixels = (text) => text.getAttribute("font-size") * text.getScreenCTM().a;
  const largest = (node) => Math.max(0, ...[...node.querySelectorAll("text")].map(pixels));
  return Object.fromEntries(seen.map((node) => [node.dataset.name, largest(node)]));
}"""


@pytest.fixture(scope="module")
def browser():
    """One tab for all tests, as a new one takes a second. With it come the errors that it logs, and its requests."""
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        page, errors, requests = chromium.new_page(viewport={"width": 1400, "height": 900}, offline=True), [], []
        page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        yield page, errors, requests
        chromium.close()


@contextmanager
def opened(browser, path):
    """Also checks that the page logs no error and asks for nothing but itself."""
    page, errors, requests = browser
    del errors[:], requests[:]
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]")
    yield page
    assert errors == []
    assert requests == [path.as_uri()]


def node(page, name, kind="full"):
    return page.locator(f'.{kind}[data-name="{name}"]')


def names(page, selector):
    return set(page.locator(selector).evaluate_all("(nodes) => nodes.map((x) => x.dataset.name)"))


def test_open_search_click_pan_and_zoom(browser, tmp_path):
    plan = loopdag.Plan.generic(5, 3)
    plan.draw(tmp_path / "g.html", expand="I_5")
    integrals = plan.graph.subgraph(x for x in plan.graph if isinstance(x, Integral))
    with opened(browser, tmp_path / "g.html") as page:
        assert len(page.evaluate(IN_VIEW)) == 1 + 5 + 10 + 10
        assert names(page, ".full") == {"I_5", "I_5^{μ}", "I_5^{μν}", "I_5^{μνλ}"}
        node(page, "I_5", "lines").locator(".knob").click()
        node(page, "I_3^{25}", "lines").dblclick(position={"x": 20, "y": 20})
        assert names(page, ".full") == {"I_3^{μ,25}", "I_3^{[d+],25}", "I_3^{25}"}
        expect(page.locator("#usual")).to_have_text("C0(s12, p3^2, s45, m1^2, m3^2, m4^2)")

        node(page, "I_3^{μ,25}").click()
        expect(page.locator("#name")).to_have_text("I_3^{μ,25}")
        chosen = Integral((0, 2, 3), 1)
        below, above = nx.ancestors(integrals, chosen), nx.descendants(integrals, chosen)
        assert {plan.node(x).lines for x in names(page, ".lines:not(.dim)")} == {x.lines for x in below | above}
        expect(page.locator("#needs-title")).to_have_text(f"Needs 4 directly, {len(below)} in all")
        expect(page.locator("#feeds-title")).to_have_text(f"Feeds 2 directly, {len(above)} in all")
        expect(page.locator("#rule")).to_contain_text("I^T Q_0^mu")
        assert page.locator("#diagram polyline").count() == 3 + 5

        before = node(page, "I_5", "lines").bounding_box()
        page.mouse.move(500, 300)
        page.mouse.down()
        page.mouse.move(400, 300, steps=2)
        page.mouse.up()
        assert node(page, "I_5", "lines").bounding_box()["x"] == pytest.approx(before["x"] - 100, abs=1)
        expect(page.locator("#name")).to_be_visible()  # a drag is not a click
        page.mouse.wheel(0, -300)
        page.wait_for_function(
            f"() => document.querySelector('.lines').getBoundingClientRect().width > {1.5 * before['width']}"
        )

        for query, count in (("I_3^mu", 10), ("pentagon", 3), ("B0(s", 5)):
            page.fill("#search", query)
            expect(page.locator("#status")).to_have_text(f"{count} found")
        assert len(names(page, ".lines:not(.dim)")) == 5
        page.fill("#search", "I_4^munu,2")
        page.press("#search", "Enter")
        expect(node(page, "I_4^{μν,2}")).to_be_in_viewport(ratio=1)
        page.keyboard.press("Escape")
        expect(page.locator("#details")).to_be_hidden()
        assert node(page, "I_5", "lines").bounding_box()["x"] > 0


@pytest.mark.parametrize(("view", "start"), [("auto", "I_6"), ("full", "I_6^{μνλρστ}")])
def test_a_large_graph_opens_on_what_was_asked_for(browser, tmp_path, view, start):
    loopdag.Plan.generic(6, 6).draw(tmp_path / "g.html", view=view)
    with opened(browser, tmp_path / "g.html") as page:
        seen = page.evaluate(IN_VIEW)
        assert start in seen
        assert len(seen) >= 10
        assert min(seen.values()) >= 9


def test_from_topologies_to_one_integral(browser, tmp_path):
    diagrams = [loopdag.Diagram(order, [1] * 5, 2) for order in loopdag.orderings(range(5))]
    loopdag.Plan(5, diagrams).draw(tmp_path / "g.html")
    with opened(browser, tmp_path / "g.html") as page:
        seen = page.evaluate(IN_VIEW)
        assert set(seen) == names(page, ".topologies")
        assert min(seen.values()) >= 9
        node(page, "(n=4, legs 2+1+1+1)", "topologies").locator(".knob").click()
        expect(page.locator(".lines")).to_have_count(30)
        page.locator(".lines").first.click()
        expect(page.locator("#facts")).to_contain_text("needed by 4 diagrams")
        page.click("#open")
        expect(page.locator("#rulers text")).to_have_text(["1 box", "4 triangles"])
        page.click("#back")
        expect(page.locator(".lines")).to_have_count(30)
        page.fill("#search", "3: I_5^munu")
        page.press("#search", "Enter")
        expect(node(page, "3: I_5^{μν}")).to_be_in_viewport(ratio=1)


def test_users_text_stays_text(browser, tmp_path):
    words = ['</script><b id="bold">$title &amp;', "<i>x</i>"]
    diagrams = [loopdag.Diagram(["<b>", "&lt;", "$data"], [1, 2, 3 + k], 0, name) for k, name in enumerate(words)]
    loopdag.Plan(diagrams[0].legs, diagrams).draw(tmp_path / "g.html", title=words[0])
    with opened(browser, tmp_path / "g.html") as page:
        assert page.title() == page.inner_text("h1") == words[0]
        page.locator(".lines", has_text=words[1]).click()
        expect(page.locator("#name")).to_have_text(f"{words[1]}: I_3")
        assert {"<b>", "&lt;", "$data"} <= set(page.locator("#diagram text").all_text_contents())
        page.fill("#search", "</script>")
        page.click("#matches button")
        expect(page.locator("#name")).to_have_text(f"{words[0]}: I_3")
        assert page.locator("#bold, b, i").count() == 0
