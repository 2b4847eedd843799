"""Reading a report: as a tree of elements, and in a browser."""

import base64
import io
import json
import shutil
import subprocess
from dataclasses import dataclass, field
from html.parser import HTMLParser
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from PIL import Image

import lamb

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
_VOID = {"img", "input", "link", "meta"}
#: The open elements that a tag ends, in tables that leave out the optional end tags.
_ENDS = {"td": {"td", "th"}, "th": {"td", "th"}, "tr": {"td", "th", "tr"}}


@dataclass
class Element:
    tag: str
    attributes: dict
    children: list = field(default_factory=list)

    @property
    def raw_text(self):
        return "".join(child if isinstance(child, str) else child.raw_text for child in self.children)

    @property
    def text(self):
        return " ".join(self.raw_text.split())

    def descendants(self):
        for child in self.children:
            if isinstance(child, Element):
                yield child
                yield from child.descendants()

    def find_all(self, name):
        """Find elements by tag, class or #id."""
        return [
            element
            for element in self.descendants()
            if name in (element.tag, f"#{element.attributes.get('id')}", *element.attributes.get("class", "").split())
        ]

    def find(self, name):
        return self.find_all(name)[0]

    def rows(self, name):
        """Read the cells of the tables in some elements."""
        rows = [row for part in self.find_all(name) for row in part.find_all("tr")]
        return [[cell.text for cell in row.children if isinstance(cell, Element)] for row in rows]

    def bars(self, name):
        return {row[0]: float(row[2].replace("−", "-") or "nan") for row in self.rows(name)}

    def pixels(self):
        """Decode the first picture as red, green and blue."""
        data = base64.b64decode(self.find("img").attributes["src"].partition(",")[2])
        return np.asarray(Image.open(io.BytesIO(data)).convert("RGB")).astype(int)


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.open = [Element("", {})]

    def handle_starttag(self, tag, attributes):
        while self.open[-1].tag in _ENDS.get(tag, ()):
            self.open.pop()
        element = Element(tag, dict(attributes))
        self.open[-1].children.append(element)
        if tag not in _VOID:
            self.open.append(element)

    def handle_endtag(self, tag):
        while self.open.pop().tag != tag:
            pass

    def handle_data(self, text):
        self.open[-1].children.append(text)


def parsed(html):
    parser = _Parser()
    parser.feed(html)
    return parser.open[0]


def html_of(adata, **options):
    with TemporaryDirectory() as folder:
        path = Path(folder, "report.html")
        lamb.io.write_report(adata, path, **options)
        return path.read_text(encoding="utf-8")


def report_of(adata, **options):
    return parsed(html_of(adata, **options))


_PROBE = """<script>
addEventListener("load", () => {
  const answer = (() => { %s })();
  const output = document.body.appendChild(document.createElement("output"));
  output.textContent = JSON.stringify(answer);
});
</script>"""


def in_browser(html, script):
    """Open a page, and run a function's body there. Return its answer, and what was written to the console.

    The page's policy makes every request a message in the console.
    """
    if BROWSER is None:
        pytest.skip("Chromium is not installed")
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "page.html")
        path.write_text(html.replace("</body>", _PROBE % script + "</body>"), encoding="utf-8")
        # The sandbox cannot start as root, as in a container. The browser's own services get no network.
        options = ["--headless", "--no-sandbox", "--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND"]
        options += ["--disable-dev-shm-usage", "--enable-logging=stderr", f"--user-data-dir={folder}/profile"]
        run = subprocess.run(
            [BROWSER, *options, "--window-size=1280,900", "--dump-dom", path.as_uri()],
            capture_output=True,
            encoding="utf-8",
            timeout=120,
            check=True,
        )
    console = [line for line in run.stderr.splitlines() if ":CONSOLE" in line]
    answers = parsed(run.stdout).find_all("output")
    assert answers, console
    return json.loads(answers[0].raw_text), console
