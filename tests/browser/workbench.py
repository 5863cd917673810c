"""The page, as an analyst handles it."""

from urllib.parse import urlencode

from playwright.sync_api import expect

# In milliseconds. A job may have to compile its kernels first.
PATIENCE = 120_000

_SETTLED = """() => !document.querySelector('[aria-busy=true], .waiting, .job')
    && [...document.querySelectorAll('.plot')].every((plot) => plot.querySelector('svg'))"""

_ON_SCREEN = """(plot, text) => {
    const nodes = plot.data.at(-1);
    const at = nodes.hovertext.findIndex((hover) => hover.startsWith(`<b>${text}`));
    const point = [...plot.querySelectorAll('.scatterlayer .trace')].at(-1)
        .querySelectorAll('.point')[at].getBoundingClientRect();
    return [point.x + point.width / 2, point.y + point.height / 2];
}"""

_HAS_FOCUS = """(name) => document.activeElement.matches('a, button, summary')
    && document.activeElement.textContent.startsWith(name)"""


class Workbench:
    """`faults` collects script errors, console errors and requests to any other origin."""

    def __init__(self, browser, url, token, width):
        self.url, self.faults, self.expected = url, [], set()
        self.page = page = browser.new_page(viewport={"width": width, "height": 900})
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: self.faults.append(error.stack))
        page.on("dialog", lambda box: (self.faults.append(box.message), box.dismiss()))
        page.on("console", self._logged)
        page.on("request", self._requested)
        page.goto(f"{url}/#token={token}" if token else url)
        self.settle()

    def _logged(self, message):
        refused = any(f"status of {status}" in message.text for status in self.expected)
        if message.type == "error" and not refused:
            self.faults.append(message.text)

    def _requested(self, request):
        if not request.url.removeprefix("blob:").startswith(f"{self.url}/"):
            self.faults.append(f"Asked another origin for {request.url}")

    def settle(self):
        """Wait for every answer and chart, and check that the page fits its window."""
        calm = 0
        for _ in range(PATIENCE // 25):
            self.page.wait_for_timeout(25)
            calm = calm + 1 if self.page.evaluate(_SETTLED) else 0
            if calm == 2:
                assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
                return
        raise AssertionError("The page is still busy.")

    def open(self, view, **parameters):
        self.page.goto(f"{self.url}/#{view}?{urlencode(parameters)}")
        self.settle()

    def tab(self, name):
        self.page.get_by_role("navigation").get_by_role("link", name=name).click()
        self.settle()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        self.settle()

    def follow(self, name):
        self.page.get_by_role("link", name=name, exact=True).first.click()
        self.settle()

    def keys(self, *names):
        """Reach each control with the Tab key alone, by how its text starts, and press Enter."""
        for name in names:
            for _ in range(200):
                self.page.keyboard.press("Tab")
                if self.page.evaluate(_HAS_FOCUS, name):
                    break
            else:
                raise AssertionError(f"Tab does not reach {name}.")
            self.page.keyboard.press("Enter")
            self.settle()

    def field(self, label):
        return self.page.get_by_label(label, exact=True).locator("visible=true")

    def choose(self, label, value):
        self.field(label).select_option(value)
        self.settle()

    def pick(self, label, text):
        """Take the first institution that matches, by keyboard."""
        self.field(label).fill(text)
        expect(self.field(label)).to_have_attribute("aria-expanded", "true")
        self.page.keyboard.press("Enter")

    def table(self, title):
        return self.page.get_by_role("table", name=title, exact=True)

    def rows(self, title):
        return self.table(title).evaluate(
            "table => [...table.tBodies[0].rows].map(r => [...r.cells].map(c => c.textContent))"
        )

    def sort(self, title, column):
        self.table(title).get_by_role("button", name=column).click()
        self.settle()

    def figure(self, name):
        figures = self.page.locator(".figures > div")
        return figures.filter(has=self.page.get_by_text(name, exact=True)).locator(".value")

    def node(self, name):
        """Move the mouse to the graph's node whose name starts so, and return where that is."""
        plot = self.page.locator(".graph .plot")
        plot.scroll_into_view_if_needed()
        place = plot.evaluate(_ON_SCREEN, name)
        self.page.mouse.move(*place)
        expect(self.page.locator(".graph .hovertext")).to_be_visible()
        return place

    def click_node(self, name):
        self.page.mouse.click(*self.node(name))
        self.settle()

    def drawn(self, symbol=None):
        """The number of nodes in the graph, or of those with one symbol."""
        symbols = self.page.locator(".graph .plot").evaluate("p => p.data.at(-1).marker.symbol")
        return symbols.count(symbol) if symbol else len(symbols)

    def download(self, name):
        with self.page.expect_download() as started:
            self.page.get_by_role("button", name=name, exact=True).click()
        return started.value.path()
