"""Read a saved report as a browser would, and check what every report must hold."""

import re
from html.parser import HTMLParser
from xml.etree import ElementTree


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), set(), ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links |= {v for k, v in attributes if k in ("href", "src") and v[:1] != "#"}

    def handle_data(self, data):
        if self.lasttag != "style":
            self.text += data


def figure_text(path):
    return "\n".join(ElementTree.parse(path).getroot().itertext())


def checked_page(result, folder):
    """Save the report: it is offline, has no script, and links to each of its files."""
    page = Page(result.save(folder))
    files = {path.name for path in folder.iterdir()} - {"index.html"}
    assert page.links - {"data:,"} == files
    assert "script" not in page.tags
    assert "nan" not in page.text.lower().split()
    assert not re.findall(r" [a-z]+\.[A-Z][a-z]* [a-z]", page.text)  # sentences that run together
    assert all(figure_text(path).strip() for path in folder.glob("*.svg"))
    assert sum(path.stat().st_size for path in folder.iterdir()) < 5e6
    return page
