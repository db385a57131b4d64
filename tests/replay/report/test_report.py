import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from firstk import Forecast, Policy, fit
from firstk.replay import backtest, read_log, replay, write_report
from firstk.replay.report.summary import Summary
from tests.support.hotels import COLUMNS, HOUSE, day, requests, with_types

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
    "stays": lambda: backtest(
        [{**row, "kind": HOSTILE + str(row["nights"])} for row in requests()], 5, first=day(45), refit_every=0,
        overbook=2, walk_cost=300, cancelled="cancelled", group="kind", **COLUMNS,
    ),
}  # fmt: skip


def shown(browser, result, path, width=360):
    write_report(result, path)
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    page.goto(path.as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    return page


def test_the_assured_share_comes_first_and_only_where_it_holds(tmp_path, browser):
    policy = fit(Forecast.from_history(read_log(source(7)).history), 5)
    said = shown(browser, replay(source(3), policy), tmp_path / "r.html").inner_text("main")
    assert said.index(policy.assured_text) < said.index(policy.assurance.assumptions[0]) < said.index("The theorem")
    parties = replay({"value": [30, 100], "seats": [1, 2]}, policy, quantity="seats")
    assert "confidence" not in shown(browser, parties, tmp_path / "r.html").inner_text("main")


def test_a_house_s_what_if_and_its_upgrades(tmp_path, browser):
    rows = [{**row, "room": row["room"].replace("suite", "<b>suite")} for row in with_types(requests(40))]
    rooms = {name.replace("suite", "<b>suite"): each for name, each in HOUSE.items()}
    options = {"upgrades": list(rooms), "refit_every": 0, "rules": ["adaptive"], "type": "room", **COLUMNS}
    result = backtest(rows, rooms, first=day(30), **options)
    page = shown(browser, result, tmp_path / "r.html")
    upgrades = result.rules[Summary(result).name].upgrades
    assert page.inner_text("main").startswith("This is a what-if") and "<b>suite" in page.inner_text("#upgrades")
    assert page.inner_text("#upgrades tr.chosen").split()[1:] == [str(upgrades.stays), f"{upgrades.value:,.0f}"]


def test_a_log_of_sales_opens_with_its_verdict(tmp_path, browser):
    result = backtest(requests(40, 3), 30, first=day(30), refit_every=0, rules=["adaptive"], **COLUMNS)
    estimate, verdict = shown(browser, result, tmp_path / "r.html").inner_text("h1").splitlines()
    assert estimate.startswith("An estimate: ") and "too seldom full to gain" in verdict


@pytest.mark.parametrize("kind", RESULTS)
@pytest.mark.filterwarnings("error")
def test_the_report_in_a_browser(tmp_path, browser, kind):
    result, path = RESULTS[kind](), tmp_path / "report.html"
    write_report(result, path)
    played = result.replays[result.recommended] if kind in ("backtest", "stays") else result
    gain, charts = played.value - played.first_come, ("over-time", "trade-off", "one-round")
    charts = ("won-and-lost", "occupancy", "over-time") if kind == "stays" else charts
    for width in (1200, 360):
        page, trouble = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
        page.on("request", lambda request, trouble=trouble: trouble.append(request.url))
        page.on("console", lambda message, trouble=trouble: trouble.append(message.text))
        page.goto(path.as_uri())
        assert trouble == [path.as_uri()] and page.locator("img, script").count() == 0
        money, share = page.inner_text("h1").splitlines()
        assert f"{played.share:.1%}" in share and (f"{abs(gain):,.0f} " if gain else " as m") in money
        assert not gain or f"({gain / played.first_come:+.1%})" in money
        assert HOSTILE in page.inner_text("#turned-away" if kind == "stays" else "#one-round h2")
        assert all(page.inner_text(f"#{section}") for section in ("rules", "gap"))
        assert ("guarantee" in page.inner_text("main")) == (kind != "stays")
        assert page.locator("#overbooking").count() == (kind == "stays")
        assert page.locator("#equal-treatment").count() == (kind in ("backtest", "stays"))
        for section in charts:
            assert page.locator(f"#{section} svg:visible").bounding_box()["height"] > 200
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.close()
