import math
import re
from itertools import combinations

import pytest

from plugins.reporters.browser import CHROMIUM, chromium
from plugins.reporters.simulated import (
    AWKWARD,
    simulated_comparison,
    simulated_result,
    simulated_sky,
    write,
)
from surveynet_plugins.reporters.html import Html

pytest.importorskip("playwright", reason="playwright is not installed")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH")

RESULT = simulated_result(16, AWKWARD)
BOXES = "all => all.map(one => one.getBoundingClientRect().toJSON())"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a page, and fails the test on any console error or request."""
    pages, complaints = [], []

    def run(subject=RESULT, width=1280, **options):
        address = write(Html(), subject, tmp_path).as_uri()
        page = browser.new_page(viewport={"width": width, "height": 900}, **options)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("request", lambda request: request.url == address or complaints.append(request.url))
        page.goto(address)
        pages.append(page)
        return page

    yield run
    for page in pages:
        page.close()
    assert complaints == []


def column(page, table, number, rows="tr.shown"):
    return page.locator(f"#{table} tbody {rows} td:nth-child({number})").all_text_contents()


def on_screen(page, name):
    script = """name => {
        networkMap.draw();
        const point = mapData.names.indexOf(name), box = networkMap.world.getBoundingClientRect();
        return [box.x + networkMap.drawing.x[point], box.y + networkMap.drawing.y[point]];
    }"""
    return page.evaluate(script, name)


def test_the_first_screen_answers_and_names_stay_text(visit):
    page = visit()
    for part in (".verdict", ".tests", ".finding.error", ".view"):
        assert page.eval_on_selector_all(part, BOXES)[0]["bottom"] < 900
    names = [name.replace("\x1b", "\\x1b") for name in AWKWARD]
    assert column(page, "coordinates", 1)[: len(names)] == names
    assert set(names) <= set(page.locator("#map .label").all_text_contents())


def test_a_finding_selects_its_points_and_its_observation(visit):
    page = visit()
    page.click(".finding.error")
    assert column(page, "coordinates", 1, ".selected") == ["[red]", "=1+1"]
    assert page.locator("#observations .selected td").last.text_content() == "field.csv:7"
    assert page.locator("#observations .selected").count() == 1
    assert page.get_attribute("#map .ring", "d").count("M") == 2
    assert page.get_attribute("#map .glow", "d").count("M") == 1
    page.keyboard.press("Escape")
    assert page.locator(".selected, .ring").count() == 0


def test_clicking_the_map_selects_in_the_tables(visit):
    page = visit()
    start, end = on_screen(page, "P9"), on_screen(page, "P10")
    page.mouse.click(*start)
    assert column(page, "coordinates", 1, ".selected") == ["P9"]
    assert f"East {RESULT.point('P9')['east']:.4f} m" in page.inner_text("#selection")
    page.mouse.click((start[0] + end[0]) / 2, (start[1] + end[1]) / 2)
    assert sorted(column(page, "observations", 2, ".selected.shown")) == ["P10", "P9", "P9"]


def test_tables_sort_and_filter(visit):
    page = visit()
    heights = column(page, "coordinates", 5)
    for expected in (sorted(heights, key=float), sorted(heights, key=float)[::-1], heights):
        page.click("#coordinates th button:text-is('Height')")
        assert column(page, "coordinates", 5) == expected
    page.fill("#coordinates [type=search]", "ærø")
    assert column(page, "coordinates", 1) == ["Ærø 7"]
    page.click("#observations .more button")
    assert len(column(page, "observations", 1)) == len(RESULT.observations)
    page.check("#observations [type=checkbox]")
    assert column(page, "observations", 1) == ["horizontal distance"]


def test_the_scale_bar_is_true_at_every_zoom(visit):
    page = visit()
    first, second = RESULT.point("P9"), RESULT.point("P10")
    metres = math.hypot(first["east"] - second["east"], first["north"] - second["north"])

    def pixels():
        apart = math.dist(on_screen(page, "P9"), on_screen(page, "P10"))
        bar = page.eval_on_selector_all(".scale path", BOXES)[0]["width"]
        stated = float(page.locator(".scale text").first.text_content().removesuffix(" m"))
        assert apart / bar * stated == pytest.approx(metres, rel=0.005)
        return apart

    whole = pixels()
    page.get_by_label("Zoom in").click()
    assert pixels() == pytest.approx(1.6 * whole)
    x, y = on_screen(page, "P9")
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 40, y + 30, steps=2)
    page.mouse.up()
    assert on_screen(page, "P9") == pytest.approx([x + 40, y + 30], abs=1.5)
    page.mouse.wheel(0, -200)
    page.wait_for_timeout(200)
    assert pixels() > 2 * whole
    assert on_screen(page, "P9") == pytest.approx([x + 40, y + 30], abs=1.5)


def test_an_ellipse_is_true_to_its_scale_and_azimuth(visit):
    page = visit()
    outline = page.get_attribute(".world .ellipses", "d").split("z")[0]
    _, ratio, _, _, _, across, down = map(float, outline.split("a")[1].split())
    major = math.hypot(across, down) / 2
    assert ratio == 0.5
    point = max(RESULT.points, key=lambda row: row["ellipse_major"] or 0)
    bar = page.eval_on_selector_all(".scale .ellipses", BOXES)[0]["width"]
    stated = float(page.locator(".scale text").last.text_content().split()[0]) / 1000
    assert major / bar * stated == pytest.approx(point["ellipse_major"] * 2.4477, rel=0.02)
    assert math.degrees(math.atan2(across, -down)) == pytest.approx(point["ellipse_azimuth"], abs=1)
    page.uncheck("[name=ellipses]")
    page.check("[name=relative]")
    assert page.locator(".world .ellipses").count() == 0
    assert page.locator(".world .relative").count() == 1


def test_the_keyboard_reaches_the_map_and_a_trail(visit):
    page = visit()
    x, y = on_screen(page, "P9")
    page.press(".view", "ArrowLeft")
    assert on_screen(page, "P9") == pytest.approx([x + 60, y])
    page.press("#observations th:last-child button", "Tab")
    page.keyboard.press("Enter")
    terms = (page.locator(f".trail {tag}").all_text_contents() for tag in ("dt", "dd"))
    trail, observed = dict(zip(*terms, strict=True)), RESULT.observations["observed"][5]
    assert trail["Source"] == "field.csv:7"
    assert trail["Observed"] == f"{observed:.4f} m"
    assert trail["grid-scale"] == f"{-0.1 * observed:.1f} mm"
    assert trail["Residual"] == "-21.6 mm"


def test_labels_do_not_pile_up(visit):
    boxes = visit(simulated_result(900)).eval_on_selector_all("#map .label", BOXES)
    assert 20 < len(boxes) < 900
    for a, b in combinations(boxes, 2):
        across = min(a["right"], b["right"]) - max(a["left"], b["left"])
        assert across <= 0 or abs(a["top"] - b["top"]) >= 12


@pytest.mark.parametrize("subject", [RESULT, simulated_comparison(), simulated_sky()])
def test_a_phone_needs_no_sideways_scrolling(visit, subject):
    assert visit(subject, width=360).evaluate("document.documentElement.scrollWidth") == 360


def test_tables_show_without_javascript(visit):
    page = visit(java_script_enabled=False)
    assert page.locator("#observations tbody tr:visible").count() == len(RESULT.observations)
    assert "The map needs JavaScript" in page.inner_text("#map")


def test_paper_gets_every_row_and_column(visit):
    # A4, the narrower of the two sizes, leaves 182 mm between the margins.
    page = visit(width=round(182 / 25.4 * 96))
    page.emulate_media(media="print")
    assert page.locator("#observations tbody tr:visible").count() == len(RESULT.observations)
    assert max(box["right"] for box in page.eval_on_selector_all("table", BOXES)) <= 688
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter"))) <= 8


def test_a_displacement_points_the_right_way(visit):
    page = visit(simulated_comparison())
    outline = page.get_attribute(".world .arrows.moved", "d")
    across, down = map(float, re.search(r"l(\S+) ([-\d.]+)", outline).groups())
    assert across > down > 0  # 30 mm east and 20 mm south
    page.click(".finding")
    assert column(page, "coordinates", 1, ".selected") == ["P9"]
