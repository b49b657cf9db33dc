"""The page in headless Chromium. `open_page` fails a test on a console error or a request."""

import numpy as np
import pytest

from tests.report.reading import Report
from volsurf_assets import Warehouse


def card(page, title):
    """The card, scrolled into view, once its chart is drawn."""
    found = page.locator("article", has=page.get_by_role("heading", name=title, exact=True)).first
    found.scroll_into_view_if_needed()
    found.locator(".main-svg").first.wait_for(state="attached")
    return found


def traces(page, title):
    plot = card(page, title).locator(".plot")
    return plot.evaluate(
        "plot => plot.data.filter(t => t.hoverinfo !== 'skip')"
        ".map(({meta, x, y}) => ({meta, x, y}))"
    )


def drawn_line(page):
    return card(page, "Smile").locator(".cartesianlayer path.js-line").last.get_attribute("d")


def menu(page, name):
    return page.locator(f"#surfaces select[name='{name}']")


def draw_all(page):
    page.evaluate("dispatchEvent(new Event('beforeprint'))")


def test_the_smile_follows_the_symbol_and_the_expiry(demo, demo_home, open_page):
    page = open_page(demo.path)
    first = drawn_line(page)
    [symbol] = menu(page, "Symbol").select_option(index=2)
    second = drawn_line(page)
    [expiry] = menu(page, "Expiry").select_option(menu(page, "Expiry").inner_text().split("\n")[-1])
    assert len({first, second, drawn_line(page)}) == 3

    date, warehouse = menu(page, "Date").input_value(), Warehouse(demo_home)
    quotes = warehouse.sql(
        "from clean_quotes where symbol = ? and date = ? and expiry = ? and is_otm order by strike",
        [symbol, date, expiry.split()[0]],
    )
    market, *lines = traces(page, "Smile")
    assert market["x"] == pytest.approx(quotes["strike"].tolist())
    assert market["y"] == pytest.approx((100 * quotes["iv"]).tolist(), rel=1e-4)
    assert len(lines) == 4
    for line in lines:
        vols = warehouse.surface(symbol, date, line["meta"]).iv(line["x"], quotes["tau"][0])
        np.testing.assert_allclose(line["y"], 100 * vols, rtol=1e-3)


@pytest.mark.parametrize("width", [1280, 375])
def test_every_chart_is_drawn_within_the_window(demo, open_page, width):
    page = open_page(demo.path, width)
    draw_all(page)
    marks = page.locator(".plot").evaluate_all(
        "all => all.map(plot => plot.querySelectorAll('.trace path, .gl-container canvas').length)"
    )
    assert len(marks) == page.locator(".view.shown script").count() > 20
    assert min(marks) > 0
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_no_table_is_wider_than_its_card_on_a_phone(demo, open_page):
    page = open_page(demo.path, 320)
    page.locator("#accuracy select[name='Protocol']").select_option("Left-out wings")
    tables = page.locator(".view.shown .scrolls")
    assert tables.count() > 5
    assert not any(tables.evaluate_all("all => all.map(box => box.scrollWidth > box.clientWidth)"))
    assert page.locator(".view.shown td[data-heading='Inside the spread']").first.is_visible()


@pytest.mark.slow
def test_a_method_is_switched_off_and_on_everywhere(demo, open_page):
    page = open_page(demo.path)

    def showing():
        titles = ("Smile", "Errors by maturity")
        return [any(each["meta"] == "spline" for each in traces(page, title)) for title in titles]

    assert showing() == [True, True]
    for expected in (False, True):
        page.get_by_role("button", name="spline").click()
        page.wait_for_function(
            "expected => document.querySelector('#accuracy .plot').data"
            ".some(trace => trace.meta === 'spline') === expected",
            arg=expected,
        )
        draw_all(page)
        assert showing() == [expected, expected]


def test_a_chart_downloads_as_a_picture(demo, open_page):
    page = open_page(demo.path)
    with page.expect_download() as download:
        card(page, "Smile").get_by_label("Download as PNG").click()
    assert download.value.path().read_bytes().startswith(b"\x89PNG")


def test_names_that_look_like_markup_stay_text(odd_home, odd_names, open_page, tmp_path):
    page, (symbols, sectors) = open_page(Report(odd_home, tmp_path / "odd.html").path), odd_names
    assert all(symbol in page.locator("h1").inner_text() for symbol in symbols)
    assert all(symbol in page.title() for symbol in symbols)
    for symbol in symbols:
        menu(page, "Symbol").select_option(symbol)
        assert drawn_line(page)
    for title, names in (("Errors by sector", sectors), ("Dividend yields", symbols)):
        assert set(card(page, title).locator(".ytick").all_text_contents()) == set(names)
    assert page.locator("main img").count() == 0
