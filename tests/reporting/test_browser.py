"""The page in a real browser, which opens nothing but the local file."""

import shutil

import pytest
from support import SHORT

import bayesttl
from bayesttl.reporting.page import write_report

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
#: Whatever reaches past the window, unless it scrolls inside a box that does not.
OVERFLOWING = """() => [...document.querySelectorAll("body *")]
    .filter(e => !e.parentElement.closest(".scroll"))
    .filter(e => e.getBoundingClientRect().right > innerWidth + 1
        || !e.matches(".scroll") && e.clientWidth && e.scrollWidth > e.clientWidth + 1)
    .map(e => e.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not path:
        pytest.skip("needs chromium on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture(scope="module")
def untrusted_folder(tmp_path_factory, edited, old, sensor):
    folder, name = tmp_path_factory.mktemp("untrusted"), "<script>\udce9" + "long" * 40 + ".h5"
    result = edited(
        "unknown",
        trusted=False,
        converged=False,
        sensor=sensor,
        warnings=[f"The yaw angles in {name} may be swapped."],
        advice=["All channels would give 2.7 µm/rad."],
        input=old.record.input.model_copy(update={"name": name}),
    )
    write_report(result, folder)
    return folder


@pytest.fixture(scope="module")
def track_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("track")
    jump = {"start": "1 h", "coefficient": "rx_yaw_12", "size": 5e-4}
    data = bayesttl.simulate("paper", folder / "<b>day.h5", changes=SHORT | {"jumps": [jump]})
    bayesttl.track([data, folder / ("missing" * 20)], "1 h", folder, link=True, workers=1)
    return folder


@pytest.mark.parametrize("width", [1366, 360], ids=["laptop", "phone"])
@pytest.mark.parametrize("case", ["degenerate_folder", "untrusted_folder", "track_folder"])
def test_the_page_loads_fits_and_stays_offline(browser, case, width, request, tmp_path):
    folder = request.getfixturevalue(case)
    # The copy has no plots/ beside it.
    address = shutil.copy(folder / "report.html", tmp_path / "alone.html").as_uri()
    page = browser.new_page(viewport={"width": width, "height": 768}, offline=True)
    asked = []
    page.on("request", lambda sent: asked.append(sent.url))
    page.goto(address)
    assert [url for url in asked if not url.startswith("data:")] == [address]
    pictures = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(pictures) == len(list((folder / "plots").iterdir())) and min(pictures) > 300
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(OVERFLOWING) == []
    assert page.locator("script").count() == 0
    for link in page.locator("nav a").all():
        assert page.locator(link.get_attribute("href")).count() == 1
    order = [".verdict", "#spectra", "#coefficients", "#degeneracies", "#sensor", "#diagnostics"]
    if case == "track_folder":
        order = [".verdict", "#causes", "#history", "#jumps", "#left-out", "#sensor", "#settings"]
        text = page.locator("body").inner_text()
        assert all(
            words in text for words in ("mission tianqin", "<b>day", "significance", "lag by")
        )
    tops = [page.locator(part).bounding_box()["y"] for part in order]
    assert tops == sorted(tops) and tops[0] < 500
    if case == "untrusted_folder":
        assert page.locator(".verdict li").first.inner_text().startswith("NOT trusted.")
        assert "2.7 µm/rad" in page.locator(".verdict").inner_text()
    page.close()
