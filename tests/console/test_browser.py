"""In a real browser, with every request that would leave the console blocked and counted."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.console.homes import NORTH, ODD, PASSWORD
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


@pytest.mark.parametrize("width", [1440, 390])
def test_from_the_login_to_an_alarms_evidence_and_on_to_solving_it(console, page, filled, width):
    console.user("technician", [NORTH], "tess", PASSWORD)
    page.set_viewport_size({"width": width, "height": 850})
    page.goto("/")
    log_in(page, "tess", "wrong")
    expect(page.get_by_role("alert")).to_contain_text("do not match")
    log_in(page, "tess")
    page.get_by_role("link", name="Open string").click()

    evidence = page.locator("#evidence")
    expect(evidence.locator(".legendtext")).to_contain_text([ODD, "Sibling", "Expected", "Normal band"])
    expect(evidence).to_contain_text("AC power (kW)")
    expect(page.get_by_text("Check the string fuses and connectors").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    page.get_by_role("button", name="Acknowledge").click()
    expect(page.get_by_text("tess acknowledged it")).to_be_visible()
    page.get_by_label("Note").fill("Fuse <b>F2</b> had blown")
    page.get_by_label("Photos or files").set_input_files({"name": "f2.txt", "mimeType": "text/plain", "buffer": b"x"})
    page.get_by_role("button", name="Add note").click()
    expect(page.locator(".history")).to_contain_text("Fuse <b>F2</b> had blown")
    expect(page.get_by_role("link", name="f2.txt")).to_be_visible()
    page.get_by_role("button", name="Mark solved").click()
    expect(page.get_by_text("tess solved it")).to_be_visible()

    page.get_by_role("link", name="Work").click()
    page.get_by_role("link", name="Closed").click()
    expect(page.locator("tbody tr")).to_contain_text(["Solved"])


def test_the_fleet_updates_by_itself_and_says_when_it_cannot(console, page, filled):
    client = console.start(console={"refresh_seconds": 1}).user("technician", name="tess", password=PASSWORD)
    page.goto("/")
    log_in(page, "tess")
    expect(page.get_by_role("link", name="Open string")).to_be_visible()
    page.get_by_role("searchbox").fill("half typed")
    client.post(f"/api/v1/cases/{filled.string}/false")
    expect(page.get_by_role("link", name="Open string")).to_have_count(0)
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
    expect(page.get_by_role("img", name="Where the energy went")).to_contain_text("Outage")
