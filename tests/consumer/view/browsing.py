"""Reading a page as a person does."""

import json
import re
from base64 import b64decode
from io import BytesIO

from matplotlib.image import imread
from playwright.sync_api import expect


def data_in(page):
    """The data in a page's bytes."""
    return json.loads(re.search(rb'id="data">(.*?)</script>', page)[1])


def drawn_map(tab, layer="rate"):
    canvas = tab.locator(f"canvas[data-layer={layer}]").first
    expect(canvas).to_have_attribute("width", re.compile(r"\d"))
    return canvas


def pixels(tab):
    """The map of the rate, as (rows, columns, 4)."""
    url = drawn_map(tab).evaluate("canvas => canvas.toDataURL()")
    return imread(BytesIO(b64decode(url.partition(",")[2])))


def hover(tab, node, x, y):
    """The title and the values that show at a pixel of a node."""
    node.scroll_into_view_if_needed()
    # Scrolling hides the values, a frame later.
    tab.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    node.hover(position={"x": x, "y": y})
    tip = tab.get_by_role("tooltip")
    expect(tip).to_be_visible()
    labels, values = (tip.locator(tag).all_text_contents() for tag in ("span", "b"))
    return tip.locator("strong").text_content(), dict(zip(labels, values, strict=True))


def hover_map(tab, x, y, margin=0):
    """`hover` at a place of the made network, whose map is a square of side 10."""
    canvas = drawn_map(tab)
    unit = (canvas.bounding_box()["width"] - 2 * margin) / 10
    return hover(tab, canvas, margin + x * unit, margin + (10 - y) * unit)


def assert_nothing_became_markup(tab):
    assert tab.locator("img").count() == 0
    assert tab.locator("script").count() == 2
    assert tab.locator("option b, button b, strong b, li b, td b, h2 b, .notice b").count() == 0


def assert_fits(tab):
    assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
