"""A written report, read back as its cards, tables and figures."""

import json
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

from volsurf_assets import Warehouse
from volsurf_assets.report import write_report

_VOID = {"meta", "link"}


class Report(HTMLParser):
    def __init__(self, home, path, *narrowing, **more):
        super().__init__()
        write_report(Warehouse(home), path, *narrowing, **more)
        self.path, self._tree = path, TreeBuilder()
        self.feed(path.read_text(encoding="utf-8"))
        self.root = self._tree.close()

    def handle_starttag(self, tag, attrs):
        self._tree.start(tag, dict(attrs))
        if tag in _VOID:
            self._tree.end(tag)

    def handle_endtag(self, tag):
        self._tree.end(tag)

    def handle_data(self, data):
        self._tree.data(data)

    def text(self, path):
        """The text of all elements at an XPath."""
        return " ".join("".join(each.itertext()) for each in self.root.findall(path))

    @property
    def answer(self):
        return self.text(".//section[@id='answer']")

    @property
    def lacking(self):
        """What the page says in place of the cards that it leaves out."""
        return self.text(".//div[@class='block']/p[@class='needs']")

    @property
    def titles(self):
        return {each.text for each in self.root.iter("h4")}

    @property
    def figures(self):
        return [json.loads(each.text) for each in self.root.findall(".//article//script")]

    def views(self, title):
        """The views of the cards of this title, by their choices in the menus."""
        return {
            tuple(json.loads(view.get("data-choices")).values()): _contents(view)
            for view in self.root.findall(f'.//article[h4="{title}"]/div')
        }


def _contents(view):
    """A figure's traces; or a table's rows by their first cell, each as {heading: text}."""
    if (script := view.find("script")) is not None:
        traces = json.loads(script.text)["data"]
        for position, trace in enumerate(traces):
            trace.setdefault("x", traces[position - 1].get("x"))
        return traces
    head, *rows = (["".join(cell.itertext()) for cell in row] for row in view.iter("tr"))
    return {row[0]: dict(zip(head, row, strict=True)) for row in rows}


def value(text):
    """The number in a cell."""
    return float(text.replace(",", "").replace("−", "-").strip("%<>"))


def by_method(traces, kind="scatter"):
    """Each method's line or boxes, without its band."""
    own = (each for each in traces if each.get("meta") and each.get("hoverinfo") != "skip")
    return {each["meta"]: each for each in own if each["type"] == kind}


def band(traces, method):
    """The lower and the upper edge of a method's band."""
    return [each for each in traces if each.get("legendgroup") == f"{method} band"]
