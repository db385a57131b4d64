import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from firstk import Policy
from firstk.replay import backtest, replay, write_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
HOSTILE = "<img src=x onerror=alert(1)></text></svg> $\\frac{ 日本 {{ 7*7 }}"

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on the PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-background-networking"])


def source(rounds):
    values = np.random.default_rng(0).lognormal(4, 1.5, 30 * rounds).round()
    return {"round": [f"{HOSTILE} {r}" for r in range(rounds) for _ in range(30)], "value": values}


RESULTS = {
    "backtest": lambda: backtest(source(20), 5, 5),
    "replay": lambda: replay(source(1), Policy(5, 100, rule=HOSTILE), shuffle=20),
    "scores": lambda: replay(source(4), Policy.first_come(50, lower_is_better=True)),
    "zeros": lambda: replay({"round": [HOSTILE], "value": [0]}, Policy(1, 9)),
}


@pytest.mark.parametrize("kind", RESULTS)
@pytest.mark.filterwarnings("error")
def test_the_report_in_a_browser(tmp_path, browser, kind):
    result, path = RESULTS[kind](), tmp_path / "report.html"
    write_report(result, path)
    share = result.rules[result.recommended].share if kind == "backtest" else result.share
    for width in (1200, 360):
        page, trouble = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
        page.on("request", lambda request, trouble=trouble: trouble.append(request.url))
        page.on("console", lambda message, trouble=trouble: trouble.append(message.text))
        page.goto(path.as_uri())
        assert trouble == [path.as_uri()] and page.locator("img, script").count() == 0
        assert f"{share:.1%}" in page.inner_text("h1") and HOSTILE in page.inner_text("#one-round h2")
        assert all(page.inner_text(f"#{section}") for section in ("rules", "gap", "diagnostics"))
        assert page.locator("#equal-treatment").count() == (kind == "backtest")
        for section in ("over-time", "trade-off", "one-round"):
            assert page.locator(f"#{section} svg:visible").bounding_box()["height"] > 200
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.close()
