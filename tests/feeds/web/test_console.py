"""The console, in real Chromium."""

import shutil

import pytest
from playwright.async_api import async_playwright, expect

from benchmarks.channels import chain, tree
from supervisor.conditions import Balance, BlindSpell, Kind
from supervisor.feeds.web import views
from supervisor.simulation.demo.staging import free_port
from supervisor.site import load_site, site_from_dict, site_to_dict
from tests.support.operations import OPERATOR, PASSWORD, blocked, condition, open_operations

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
MARKUP = "<img src=x onerror=alert(1)>"
COLOURED = """() => [...document.querySelectorAll("body *")].filter((element) => {
  if (!element.checkVisibility()) return false;
  const style = getComputedStyle(element);
  return [style.color, style.backgroundColor, style.fill, style.stroke].some((colour) => {
    const channels = (colour.match(/[\\d.]+/g) ?? [0]).slice(0, 3).map(Number);
    return Math.max(...channels) - Math.min(...channels) > 24;
  });
}).length"""
PLACES = """(figures) => figures.map((figure) => {
  const { e, f } = figure.getCTM();
  return [figure.ariaLabel, `${e} ${f} ${figure.querySelector(".leaf") ? "gate" : "pool"}`];
})"""

pytestmark = [
    pytest.mark.usefixtures("logs"),
    pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on PATH"),
]
expect.set_options(timeout=30_000)


@pytest.fixture
async def page():
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=CHROMIUM)
        page = await browser.new_page(viewport={"width": 1440, "height": 900})
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        page.on("request", lambda request: "//127.0.0.1:" in request.url or faults.append(request.url))
        yield page
        await browser.close()
    assert faults == []


async def fill_in(page, button, **fields):
    form = page.locator("dialog").filter(has=page.get_by_role("button", name=button, exact=True))
    for name, value in fields.items():
        await form.locator(f"[name={name}]").fill(value)
    await form.get_by_role("button", name=button, exact=True).click()


async def test_an_operators_night(page, tmp_path):
    async with open_operations(tmp_path) as daemon:
        await daemon.sample()
        await page.goto(daemon.feeds.url)
        await expect(page.locator("#pulse")).to_contain_text("Live · sample 0")
        await expect(page.locator("#trends figure")).to_have_count(3)
        assert await page.evaluate(COLOURED) == 0

        await daemon.sample(blocked(), heads_m={"G9": 0.3815}, balances={"P9": Balance(-0.3, 0.05, 0.1)})
        await page.get_by_role("button", name="P9", exact=True).click()
        await expect(page.locator("#balance")).to_contain_text("Beyond orders: 0.300 ± 0.050 m³/s enters")
        await page.get_by_role("button", name="G9", exact=True).click()
        await expect(page.locator("#wear")).to_have_text("Today: 0.12 m in 1 move (budget 2 m, 36 moves)")
        alarms = page.locator("#alarms")
        await expect(alarms).to_contain_text("UNACKNOWLEDGED")
        await expect(page.get_by_role("button", name="G9", exact=True)).to_contain_text("BLOCKED")
        await expect(page.locator("#evidence figure > svg .pen")).to_have_count(3)
        await expect(page).to_have_title("(1) haughton Weirwatch")
        assert await page.evaluate(COLOURED) > 0

        await alarms.get_by_role("button", name="Acknowledge", exact=True).click()
        await fill_in(page, "Log in", operator=OPERATOR, password="wrong")
        await expect(page.locator("dialog .error")).to_have_text("wrong name or password")
        await fill_in(page, "Log in", password=PASSWORD)
        await fill_in(page, "Acknowledge", comment=MARKUP)
        await expect(page.locator("#detail")).to_contain_text(MARKUP)
        await alarms.get_by_role("button", name="Shelve").click()
        await fill_in(page, "Shelve", comment="crew on site")
        await expect(alarms).to_contain_text("Shelved until")

        await page.get_by_role("button", name="Set by hand").click()
        await fill_in(page, "Apply", value="0.3")
        await expect(page.locator("#orders")).to_contain_text("MANUAL 0.300 m")
        await page.get_by_role("button", name="P10", exact=True).click()
        await page.get_by_role("button", name="Change setpoint").click()
        await fill_in(page, "Apply", value="5.7")
        await page.get_by_role("button", name="Pause probing").click()
        await fill_in(page, "Pause")
        await expect(page.locator("#probing")).to_have_text("Resume probing")
        orders = daemon.operations.orders.standing
        assert (orders.manual_heads_m, orders.setpoints_m, orders.probing_paused) == (
            {"G9": 0.3},
            {"P10": 5.7},
            True,
        )

        await page.get_by_role("button", name="Journal").click()
        await expect(page.locator("#journal li")).to_have_count(6)
        async with page.expect_download() as download:
            await page.get_by_role("button", name="Export CSV").click()
        assert "crew on site" in (await (await download.value).path()).read_text()
        assert await page.locator("img").count() == 0


async def test_a_blind_spell_is_shown_and_a_blocked_gate_can_be_returned_to_service(page, tmp_path):
    async with open_operations(tmp_path) as daemon:
        await daemon.post("/api/orders", order="manual", name="G9", value_m=0.3)
        await daemon.sample(blocked(), unwatched={"G9": BlindSpell(0, "it is set by hand")})
        await page.goto(daemon.feeds.url)
        await expect(page.locator("#unwatched")).to_contain_text("G9 (it is set by hand)")
        await page.get_by_role("button", name="Return to service").click()
        await fill_in(page, "Log in", operator=OPERATOR, password=PASSWORD)
        await fill_in(page, "Test it")
        await expect(page.locator("#orders")).to_contain_text("UNDER TEST")
        orders = daemon.operations.orders
        assert (orders.standing.manual_heads_m, orders.tests_due) == ({}, ["G9"])
        await daemon.sample()
        await expect(page.locator("#unwatched")).to_be_hidden()
        await daemon.sample(extra=[condition(Kind.LINK_DOWN, endpoint=daemon.site.opcua.endpoint)])
        await expect(page.locator("#unwatched")).to_contain_text("G8, G9, G10 (the link is down)")
        await expect(page.locator("#pulse")).to_contain_text("Link down")


async def test_stale_data_is_unmistakable_and_the_page_recovers_by_itself(page, tmp_path, monkeypatch):
    banner, address = page.locator("#stale"), f"127.0.0.1:{free_port()}"
    async with open_operations(tmp_path, http=address) as first:
        await page.goto(first.feeds.url)
        await expect(banner).to_contain_text("waiting for the first sample")
        await first.sample()
        await expect(banner).to_be_hidden()
        with monkeypatch.context() as overdue:
            overdue.setattr(views, "STALE_SLACK_S", -901)
            await expect(banner).to_contain_text("STALE DATA: the daemon is taking no samples")
    await expect(banner).to_contain_text("STALE DATA: no connection")
    await expect(page).to_have_title("STALE haughton Weirwatch")
    await expect(page.locator("#channel .value").first).to_have_css("text-decoration-line", "line-through")
    async with open_operations(tmp_path, http=address) as second:
        await second.sample(blocked())
        await expect(banner).to_be_hidden()
        await expect(page.locator("#alarms")).to_contain_text("Gate blocked G9")


async def test_from_outside_nothing_shows_until_a_login(page, tmp_path):
    await page.set_extra_http_headers({"X-Forwarded-For": "elsewhere"})
    async with open_operations(tmp_path) as daemon:
        await daemon.sample(blocked())
        await page.goto(daemon.feeds.url)
        await expect(page.locator("#stale")).to_contain_text("log in to see this site")
        await page.locator("#login").click()
        await fill_in(page, "Log in", operator=OPERATOR, password=PASSWORD)
        await expect(page.locator("#alarms")).to_contain_text("Gate blocked G9")
        await page.get_by_role("button", name=f"Log out {OPERATOR}").click()
        await expect(page.locator("#stale")).to_contain_text("NOT LIVE")


def tangled():
    """Two sources that merge, a loop back upstream, and names that look like code."""
    data = site_to_dict(chain(6))
    data["pool"][3]["inflow"].append({"gate": "G6", "alpha": 0.02})
    data["gate"].append(data["gate"][0] | {"name": "constructor", "node": "s=extra"})
    data["pool"][2]["inflow"].append({"gate": "constructor", "alpha": 0.02})
    data["pool"][0]["name"] = MARKUP
    return site_from_dict(data)


async def test_every_shape_of_site_is_drawn_whole_and_stays_usable(page, tmp_path):
    for number, site in enumerate([chain(200), tree(200), tangled(), load_site("three-tank")]):
        await page.set_viewport_size({"width": 390 if number % 2 else 1440, "height": 900})
        async with open_operations(
            tmp_path / str(number), site, mode="watch" if site.system else "control"
        ) as daemon:
            last, first_pool = site.gates[-1].name, site.sensors[0].name
            await daemon.sample(blocked(last), condition(Kind.SENSOR_STUCK, pool=first_pool))
            await page.goto(daemon.feeds.url)
            await expect(page.locator("#pulse")).to_contain_text("Live")
            figures = page.locator("#channel [role=button]")
            places = await figures.evaluate_all(PLACES)
            assert sorted(name for name, _ in places) == sorted(
                tag.name for tag in (*site.gates, *site.sensors)
            )
            assert len({place for _, place in places}) == len(places)
            await page.locator("#channel-panel").scroll_into_view_if_needed()
            await expect(page.locator("#channel .chosen")).to_be_in_viewport()
            await expect(page.locator("#channel .chosen")).to_have_attribute("aria-label", last)
            assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")
            await expect(page.get_by_role("button", name="Set by hand")).to_have_count(
                0 if site.system else 1
            )
            if not site.system:
                await page.locator("#overview .abnormal").first.click()
                await expect(page.locator("#subject")).to_have_text(f"Pool {first_pool}")
                await page.locator("#find").fill("g5")
                await page.keyboard.press("Enter")
                await expect(page.locator("#subject")).to_have_text("Gate G5")
            assert await page.locator("img").count() == 0
