from html.parser import HTMLParser

import pytest

import qharness


class Page(HTMLParser):
    """A report as a browser would take it apart. `figures` maps captions to {classes: path}."""

    def __init__(self, path):
        super().__init__()
        self.source = path.read_text("utf-8")
        self.tags, self.attributes, self.texts, self.figures = [], set(), [], {}
        self.feed(self.source)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        found = dict(attributes)
        self.attributes.update(found)
        if tag == "path":
            next(reversed(self.figures.values()))[found["class"]] = found["d"]

    def handle_data(self, data):
        if self.tags and self.tags[-1] != "style":
            self.texts.append(data.strip())
            if self.tags[-1] == "figcaption":
                self.figures[data] = {}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "my runs"


@pytest.fixture
def page_of(store, tmp_path):
    def page(run, **options):
        made = Page(qharness.report(run.run, tmp_path / "report.html", store=store, **options))
        assert not {"script", "link", "img", "iframe", "a"} & set(made.tags)
        assert not {"src", "href"} & made.attributes and "url(" not in made.source
        assert "nan" not in made.source.lower() and "None" not in made.text
        assert str(tmp_path) not in made.source and len(made.source) < 150_000
        return made

    return page
