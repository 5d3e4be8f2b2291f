"""The whole path through the console, in headless Chromium, behind nginx and under a prefix."""

import json
import shutil

import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.deployment import Deployment
from tests.support.environment import unavailable
from tests.support.preloaded import preloaded
from tests.support.proxies import nginx
from tests.support.simulated import two_regimes, vendor_prices

KEY = "a-key-for-the-console-test"
HOSTILE = "<img src=x onerror=a()>$x_$"
UPS = [site % 3 + 8 * (site // 30 % 2) for site in range(300)]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
# Drawing its own toolbar, and a new frame for each page, would take half of Chromium's time. This list replaces
# Playwright's, so it also names the features that would use the network.
UNUSED_FEATURES = (
    "InitialWebUI,PreloadTopChromeWebUI,WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIReloadButton,RenderDocument,"
    "SpareRendererForSitePerProcess,PaintHolding,"
    "Translate,OptimizationHints,MediaRouter,DialMediaRouteProvider,HttpsUpgrades,AutofillServerCommunication"
)


@pytest.fixture
def page():
    """A narrow screen, which records every request and complaint."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None:
        unavailable("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=[*QUIET, f"--disable-features={UNUSED_FEATURES}"]
        )
        page = browser.new_context(viewport={"width": 380, "height": 700}).new_page()
        page.set_default_timeout(170_000)
        page.addresses, page.complaints = [], []
        page.on("request", lambda request: page.addresses.append(request.url))
        page.on("pageerror", lambda error: page.complaints.append(str(error)))
        page.on(
            "console",
            lambda message: "Content Security Policy" in message.text and page.complaints.append(message.text),
        )
        yield page
        browser.close()


def by_keyboard(page, name):
    """Tab to the control with this text, and press Enter."""
    for _ in range(60):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent").strip() == name:
            with page.expect_navigation():
                page.keyboard.press("Enter")
            assert page.evaluate("document.documentElement.scrollWidth") <= 380
            return
    pytest.fail(f"the keyboard cannot reach {name!r}")


def test_from_a_file_to_a_report_and_a_model(page, tmp_path):
    table, _, _ = two_regimes(n_rows=400)
    pl.DataFrame(table).rename({"x1": HOSTILE}).write_csv(tmp_path / "regimes.csv", separator=";")
    with Deployment(tmp_path, preloaded(), api_key=KEY, workers=1).start() as service, nginx(service) as proxy_url:
        home = f"{proxy_url}/asaem/"
        page.goto(home)
        for key in ("not the key", KEY):
            page.get_by_label("API key").fill(key)
            by_keyboard(page, "Sign in")
            expect(page.get_by_role("alert")).to_have_count(int(key != KEY))

        page.locator("input[type=file]").set_input_files(tmp_path / "regimes.csv")
        by_keyboard(page, "Upload")
        expect(page.get_by_text("Fields are separated by ';'")).to_be_visible()
        expect(page.get_by_role("checkbox", name=HOSTILE, exact=True)).to_be_checked()
        dataset_page = page.url

        page.get_by_label("Response").select_option("y")
        page.get_by_label("Family").select_option("poisson")
        by_keyboard(page, "Start the search")
        expect(page.get_by_role("alert")).to_contain_text("is negative")
        page.get_by_label("Family").select_option("gaussian")
        page.get_by_label("may drive the spread").check()
        page.get_by_label("same in all states").check()
        by_keyboard(page, "Start the search")
        with page.expect_download() as download:
            page.get_by_role("link", name="Download the model").click()
        assert json.loads(download.value.path().read_text())["transition_terms"] == [HOSTILE]
        expect(page.get_by_role("button", name="A forecast")).to_have_count(0)  # it would need future covariates
        with page.expect_download() as download:
            page.get_by_role("link", name="Download the report").click()
        download.value.save_as(tmp_path / "report.html")
        by_keyboard(page, "Open the report")
        expect(page.locator("svg text", has_text="In the dispersion")).to_have_count(1)
        expect(page.get_by_role("heading", level=1)).to_have_text("y moves between 2 states")

        page.goto(dataset_page)
        page.get_by_label("Response").select_option("y")
        page.get_by_text("More settings").click()
        page.get_by_label("Threads").fill("256")
        page.get_by_label("Numbers of states").fill("6")
        by_keyboard(page, "Start the search")
        expect(page.locator("#seconds")).not_to_have_text(page.locator("#seconds").inner_text(), timeout=60_000)
        expect(page.locator("#seconds")).not_to_have_text("0.0", timeout=60_000)
        by_keyboard(page, "Cancel, and keep the best model so far")
        expect(page.get_by_role("status")).to_have_text("cancelled", timeout=60_000)
        page.goto(dataset_page)
        page.get_by_label("Response").select_option("x0")
        page.get_by_label("Recipe").select_option("returns")
        by_keyboard(page, "Start the search")
        expect(page.get_by_text("'x0' holds returns, not prices")).to_be_visible()
        page.goto(dataset_page)
        page.get_by_label("Response").select_option("y")
        page.get_by_text("Several responses").click()
        page.get_by_label("Also model x0").check()
        page.get_by_label("Covariance").select_option("full")
        page.get_by_label("Numbers of states").fill("1")
        by_keyboard(page, "Start the search")
        page.get_by_role("link", name="Open the report").click()
        expect(page.get_by_role("heading", name="Correlations")).to_be_visible()
        page.goto(home)
        expect(page.get_by_role("link", name="search of y", exact=True)).to_have_count(2)
        by_keyboard(page, "Sign out")
        expect(page.get_by_label("API key")).to_be_visible()

        page.goto(f"{home}docs")
        expect(page.get_by_text("/v1/datasets").first).to_be_visible(timeout=60_000)

    page.goto((tmp_path / "report.html").as_uri())
    expect(page.get_by_role("img")).to_have_count(14)  # seven figures, each with its label
    assert (page.locator("svg text", has_text=HOSTILE).count() >= 3, page.locator("img").count()) == (True, 0)
    assert page.complaints == []
    assert all(address.startswith((home, "data:", "file:", "blob:")) for address in page.addresses)


def test_recipes_are_guessed_and_their_answers_downloaded(page, embedded, tmp_path):
    def downloaded(offer, name):
        page.get_by_role("button", name=offer).click()
        with page.expect_download() as download:
            page.get_by_role("link", name=f"Download {name}").click()
        return download.value.path()

    def searched(data, recipe):
        page.goto(f"{home}console/datasets/{embedded.upload(data)}")
        expect(page.get_by_label("Recipe")).to_have_value(recipe)
        expect(page.get_by_label("Family")).to_be_hidden()
        by_keyboard(page, "Start the search")
        return page.url

    home, prices = f"http://127.0.0.1:{embedded.port}/", pl.DataFrame(vendor_prices(300))
    job = searched(prices.write_csv(), "returns")
    assert pl.read_csv(downloaded("A forecast", "forecast.csv"))["price_q0.95"].len() == 20
    page.goto(job)
    assert pl.read_csv(downloaded("The states", "states.csv"))["state"].len() == 300
    reads = [f"chr1\t{50 * site + 1}\t{50 * site + 1}\t{10 * up}\t{up}\t{10 - up}\n" for site, up in enumerate(UPS)]
    searched("".join(reads), "methylation")
    assert downloaded("A track of states", "states.bed").read_text().startswith("chr1\t0\t")

    each = {"dataset_id": embedded.upload(two_regimes()[0]), "for_each": {"response": ["y", "x0"]}, "spec": {}}
    embedded.call("GET", f"/batches/{embedded.call('POST', '/batches', 202, json=each)['id']}", params={"wait": 120})
    page.goto(home)
    page.get_by_role("link", name="batch of 2").first.click()
    expect(page.get_by_role("status")).to_have_text("succeeded")
    page.get_by_role("link", name="x0", exact=True).click()
    expect(page.get_by_role("link", name="its batch")).to_be_visible()
    assert page.complaints == []
