"""In a real browser, with every request that would leave the console blocked and counted."""

import re
import shutil

import pyarrow.compute as pc
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from pvstream.cli.analyze import analyze_home
from pvstream.records.array import ARRAY_SCHEMA, Array
from pvstream.records.schema import to_table
from pvstream.records.time import tick_of
from pvstream.settings import load
from pvstream.store.registry import register
from tests.console.homes import NORTH, ODD, PASSWORD, fill
from tests.plants import Plant, at

pytestmark = pytest.mark.integration
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def page(browser, server):
    trouble = []

    def guard(route):
        if route.request.url.startswith((server.url, "file:")):
            return route.continue_()
        trouble.append(route.request.url)
        return route.abort()

    with browser.new_context(base_url=server.url) as context:
        context.route("**/*", guard)
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("console", lambda said: "Content Security Policy" in said.text and trouble.append(said.text))
        yield page
    assert trouble == []


def log_in(page, name, password=PASSWORD):
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Log in").click()


def check(page):
    """It fits the screen, and axe finds nothing serious."""
    page.wait_for_selector("body[data-drawn]")
    if page.locator("#map").count():
        page.wait_for_selector("#map[data-drawn]")
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"], page.url
    found = Axe().run(page).response["violations"]
    serious = [(one["id"], one["nodes"][0]["html"]) for one in found if one["impact"] in ("serious", "critical")]
    assert serious == [], page.url


def printed_pages(page):
    return len(re.findall(rb"/Type /Page\b", page.pdf(format="A4")))


@pytest.mark.parametrize("width", [1440, 390])
def test_one_fault_is_one_case_from_its_alarm_to_a_confirmed_repair(bare, page, width):
    plant = Plant(3, 14, minutes=15, price=0.5).scale("a1", at(8, "10:00"), at(11, "06:00"), current=0.5)
    settings, readings = load(home=str(bare.home)), plant.table()

    def run_jobs(day):
        sent = readings.filter(pc.field("time") < at(day))
        fill(settings, plant.registry, sent, tick_of(at(7)), tick_of(at(day)), refits_kept=4 * (day == 11))
        assert analyze_home(settings).failures == []

    def go(name):
        page.get_by_role("link", name=name).first.click()
        page.wait_for_load_state()
        check(page)

    run_jobs(11)
    bare.start().user("technician", ["north"], "tess", PASSWORD)
    page.set_viewport_size({"width": width, "height": 850})
    page.goto("/")
    log_in(page, "tess", "wrong")
    expect(page.get_by_role("alert")).to_contain_text("do not match")
    check(page)
    log_in(page, "tess")
    expect(page.get_by_role("heading", name="1 trip to make")).to_be_visible()
    expect(page.get_by_role("button", name="north: Critical, trip 1")).to_be_visible()
    check(page)

    go("Open string · a1")
    address, evidence = page.url, page.locator("#evidence")
    expect(evidence.locator(".legendtext")).to_contain_text(["a1", "Sibling", "Expected", "Normal band"])
    expect(page.get_by_role("img", name="Energy by day")).to_be_visible()
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.get_by_text("tess acknowledged it")).to_be_visible()
    go("Cases")
    expect(page.locator("tbody tr")).to_have_text([re.compile("Open string.*Acknowledged", re.S)])

    go("Today")
    go("Job sheet")
    expect(page.get_by_label("string fuses")).to_be_visible()
    page.get_by_label("Assign the trip").select_option("tess")
    expect(page.get_by_text("for tess")).to_be_visible()
    assert printed_pages(page) == 1

    go("Open string · a1")
    page.get_by_label("Note").fill("Fuse <b>F2</b> had blown")
    page.get_by_label("Photos or files").set_input_files({"name": "f2.txt", "mimeType": "text/plain", "buffer": b"x"})
    page.get_by_role("button", name="Add note").click()
    expect(page.locator(".history")).to_contain_text("Fuse <b>F2</b> had blown")
    page.get_by_text("It was repaired earlier").click()
    page.get_by_label("When").fill("2026-05-12T06:00")
    page.get_by_role("button", name="Mark solved").click()
    expect(page.get_by_text("The next sunny days will show")).to_be_visible()
    go("Today")
    expect(page.get_by_role("heading", name="No trip to make")).to_be_visible()

    run_jobs(14)
    go("Cases")
    expect(page.get_by_role("heading", name="0 open cases")).to_be_visible()
    go("Closed")
    expect(page.locator("tbody tr")).to_have_text([re.compile("Open string.*Repair confirmed", re.S)])
    go("Open string")
    assert page.url == address
    story = ["The detector opened it", "The detector resolved it", "tess acknowledged it", "f2.txt", "tess solved it"]
    expect(page.locator(".history li")).to_contain_text(story)
    go("Reports")
    expect(page.locator(".owner")).to_contain_text("repair confirmed")
    assert printed_pages(page) == 1


@pytest.mark.parametrize("width", [1440, 390])
def test_the_other_pages_fit_and_can_be_used_by_everyone(console, page, width):
    console.user("admin", password=PASSWORD)
    page.set_viewport_size({"width": width, "height": 850})
    page.goto("/plants")
    log_in(page, "admin")
    page.get_by_role("link", name="nörd").click()
    expect(page.locator("#sight")).to_be_visible()
    check(page)
    page.get_by_role("link", name=ODD, exact=True).click()
    expect(page.get_by_role("heading", name=ODD)).to_be_visible()
    check(page)
    admin = [f"/admin{tab}" for tab in ("", "/tokens", "/registry", "/import", "/rejects", "/audit")]
    for path in ("/plants", "/alarms", "/work/maintenance", "/account", "/cases/none", *admin, "/reports"):
        page.goto(path)
        check(page)
    page.evaluate("window.print = () => document.body.append('Printed')")
    page.get_by_role("button", name="Print all").click()
    expect(page.locator("body")).to_contain_text("Printed")
    check(page)


def test_the_map_gathers_a_large_fleet_and_leads_down_to_one_plant(bare, page):
    bare.start().user("admin", password=PASSWORD)
    arrays = [Array(f"p{n}", "a", latitude=45 + n // 100 / 20, longitude=5 + n % 100 / 10) for n in range(7000)]
    register(bare.tables, to_table(arrays, ARRAY_SCHEMA))
    page.goto("/")
    log_in(page, "admin")
    page.wait_for_selector("#map[data-drawn]")
    assert 10 < page.locator("#map .pin").count() < 200
    single = page.get_by_role("button", name=re.compile("No data$"))
    for _ in range(3):
        if single.count() == 0:
            (group := page.get_by_role("button", name=re.compile(r"and \d+ more")).nth(5).element_handle()).click()
            page.wait_for_function("marker => !marker.isConnected", arg=group)
    single.last.dispatch_event("click")
    page.locator("#map .pins a").first.click()
    expect(page.locator("#sight")).to_contain_text("Nothing is learned")


def test_the_first_page_updates_by_itself_and_says_when_it_cannot(console, page, filled):
    client = console.start(console={"refresh_seconds": 1}).user("technician", name="tess", password=PASSWORD)
    page.goto("/")
    log_in(page, "tess")
    expect(page.get_by_role("link", name="Open string")).to_be_visible()
    client.post(f"/api/v1/cases/{filled.string}/false")
    expect(page.get_by_role("link", name="Open string")).to_have_count(0)
    page.goto("/plants")
    page.get_by_role("searchbox").fill("half typed")
    client.post(f"/api/v1/cases/{filled.south}/false")
    expect(page.locator("#now")).to_contain_text("0 critical")
    expect(page.get_by_role("searchbox")).to_have_value("half typed")
    page.route("**/*", lambda route: route.abort())
    expect(page.get_by_text("This page has stopped updating")).to_be_visible()


def test_an_admins_forms_add_a_user_and_a_token_and_change_an_array(console, page):
    admin = console.user("admin", password=PASSWORD)
    page.goto("/admin")
    log_in(page, "admin")
    page.get_by_label("Plants").select_option(NORTH)
    page.get_by_label("Name").fill("bo")
    page.get_by_role("button", name="Add").click()
    expect(page.get_by_role("status")).to_contain_text("/welcome?secret=")
    expect(page.locator("#users")).to_contain_text("Invited")
    assert admin.get("/api/v1/users").json()["items"][1]["plants"] == [NORTH]

    page.get_by_role("link", name="Tokens").click()
    page.get_by_label("What it is for").fill("export")
    page.get_by_role("button", name="Make it").click()
    expect(page.get_by_role("status")).to_contain_text("pvs_")

    before = admin.get("/api/v1/registry").json()["items"][0]
    page.get_by_role("link", name="Registry").click()
    page.get_by_role("link", name="Change").first.click()
    expect(page.get_by_role("link", name="Cancel")).to_be_visible()
    page.get_by_label("Nameplate (W)").fill("5200")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#registry")).to_contain_text("5,200")
    assert admin.get("/api/v1/registry").json()["items"][0] == before | {"pdc0": 5200}


def test_the_report_file_draws_its_charts_with_no_network(page, cli, tmp_path):
    data = Plant(2, 4).scale("a1", at(3, "10:00"), current=0).write(tmp_path / "data")
    cli("report", data, "--out", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    check(page)
    assert printed_pages(page) == 1
    page.get_by_text("1. Energy loss").click()
    expect(page.get_by_role("img", name="Where the energy went")).to_contain_text("Outage")
