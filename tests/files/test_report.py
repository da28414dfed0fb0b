import csv
import re
import shutil
from dataclasses import replace

import pytest
from msgspec import structs
from playwright.sync_api import expect, sync_playwright

from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import Scenario
from tankwatch.messages.units import DAY
from tankwatch.report.html import render
from tankwatch.report.view import TankView
from tankwatch.settings.pipeline import PipelineSettings
from tankwatch.verdict.history import Mark
from tests.conftest import need
from tests.support.outside import records_in
from tests.support.pipeline import at, idle_tank, run

MARKUP = '</script><img src=x onerror="document.title=1">{{7*7}}'


def views_of(records):
    sites = run(records).sites.values()
    return [
        TankView.of(site.id, name, tank.state, PipelineSettings())
        for site in sites
        for name, tank in site.tanks.items()
    ]


@pytest.fixture(scope="module")
def views():
    site = simulate_site(Scenario(seed=24, days=120, tanks_per_group=1, groups_gph=(0, 0.3, 0.6)), 0)
    return views_of(record for record in site.records() if record.time < at(0) + 95 * DAY)


@pytest.fixture
def show(tmp_path):
    """Opens a report. It must raise no error and fetch nothing."""
    chromium, trouble = need(shutil.which("chromium"), "Chromium"), []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda request: request.url.endswith("report.html") or trouble.append(request.url))

        def showing(views, width=1280):
            page.set_viewport_size({"width": width, "height": 800})
            (tmp_path / "report.html").write_text(render(views, "Test."), encoding="utf-8")
            page.goto((tmp_path / "report.html").as_uri())
            return page

        yield showing
    assert trouble == []


def test_worst_first_with_charts_marks_and_months_in_either_unit(show, views):
    page = show(views)
    assert page.locator("#fleet tbody td:nth-child(2)").all_inner_texts() == ["3", "2", "1"]
    worst = page.locator("#tank-0")
    expect(worst.locator("svg path.series").first).to_be_visible()
    assert [worst.locator(part).count() for part in ("svg", "rect.leaking")] == [7, 3]
    assert all(
        worst.locator(part).count()
        for part in (
            "path.band",
            "line.delivery",
            "line.limit",
            "td .fail",
            "td .pass",
            "path.change",
            ".balance .leak_l",
        )
    )
    expect(worst.locator(".detectable")).to_contain_text(f"{views[2].detectable:.2f} L/h")
    rate = max(view.rate for view in views)
    expect(worst.locator(".verdict")).to_contain_text(f"{rate:.2f} L/h")
    expect(worst.locator(".close-up")).to_contain_text("nothing go within hours. The books saw a steady loss of 1.")
    page.get_by_label("US gallons").check()
    expect(worst.locator(".verdict")).to_contain_text(f"{rate / 3.785411784:.2f} gal/h")
    assert "L/h" not in page.locator("body").inner_text()


def test_markup_in_a_name_stays_text_and_new_tanks_draw(show):
    page = show(views_of(idle_tank(30, 12, site=MARKUP)) + views_of(idle_tank(1)))
    assert page.locator("#fleet tbody td").first.inner_text() == MARKUP
    assert (page.title(), page.locator("img").count()) == ("Tank leak report", 0)
    expect(page.locator("#tank-1")).to_contain_text("Charts begin after a day")


@pytest.fixture(scope="module")
def fleet(views):
    """500 tanks, of which five need attention for five different reasons."""
    tight = views[0]
    history = lambda **changes: structs.replace(tight.history, **changes)
    failed = [*tight.history.months[:-1], structs.replace(tight.last_month, result="fail", reason="loss")]
    unusual = {
        400: replace(tight, limited_by="coarse_gauge", detectable=3.0),
        300: replace(tight, limited_by="gauge_frozen", detectable=None),
        200: replace(tight, history=history(months=failed)),
        450: replace(tight, history=history(marks=[Mark(tight.last_reading - DAY, "sudden_loss", False)])),
        499: views[2],
    }
    return [replace(unusual.get(n, tight), site=f"Site{n // 20:02}", tank=str(n % 20 + 1)) for n in range(500)]


def test_a_fleet_says_where_to_go_today_and_draws_only_what_is_open(show, fleet):
    page = show(fleet)
    rows = [row.split("\t") for row in page.locator("#fleet tbody tr").all_inner_texts()]
    assert [(row[0], row[3]) for row in rows[:5]] == [
        ("Site24", ""),
        ("Site22", "Sudden loss"),
        ("Site10", "Failed last month"),
        ("Site15", "Not being watched"),
        ("Site20", "Sees only large leaks"),
    ]
    assert page.locator(".tile b").all_inner_texts() == ["1", "1", "0", "1", "2", "495"]
    assert (len(rows), page.locator("svg").count()) == (500, 11)
    page.get_by_role("searchbox").fill("watched")
    page.locator("#fleet tbody tr:visible").click()
    expect(page.locator("svg:visible")).to_have_count(4)
    expect(page.locator("#tank-3 .next")).to_contain_text("Free the float")
    page.get_by_role("searchbox").fill("")
    page.emulate_media(media="print")
    assert (page.locator("details:visible").count(), page.locator(".controls:visible").count()) == (3, 0)


def test_nothing_is_wider_than_a_phone(show, fleet):
    page = show(fleet, width=375)
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    assert page.locator("svg text").first.bounding_box()["height"] >= 10


def test_a_sites_month_prints_on_one_page_and_exports(show, fleet):
    page = show([replace(view, site="=1+1") if view.site == "Site10" else view for view in fleet])
    page.get_by_label("Site", exact=True).select_option("=1+1")
    with page.expect_download() as download:
        page.get_by_text("Export CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert [(row["site_id"], row["tank_id"]) for row in rows] == [("'=1+1", str(n)) for n in range(1, 21)]
    assert [row["result"] for row in rows] == ["fail", *["pass"] * 19]
    assert float(rows[0]["variance_l"]) == fleet[200].last_month.balance.variance_l
    page.evaluate("window.print = () => {}")
    page.get_by_role("button", name="Print").click()
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1


def test_real_daily_books(show, outside):
    page = show(views_of(records_in(outside / "daily-books")))
    expect(page.locator("#tank-0 .survey")).to_contain_text("Readings every 24 h")
    expect(page.locator("#tank-0 .balance").first).to_be_visible()
    assert "NaN" not in page.locator("body").inner_html()
