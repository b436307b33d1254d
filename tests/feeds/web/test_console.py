"""The console, in real Chromium."""

import json
import re
import shutil
from datetime import datetime, timedelta

import pytest
from axe_playwright_python.async_playwright import Axe
from playwright.async_api import async_playwright, expect

from benchmarks.channels import chain, tree
from supervisor.conditions import Balance, BlindSpell, Kind, Trace
from supervisor.feeds.web import api, files, views
from supervisor.instruments import Use
from supervisor.operations.operators import Operators
from supervisor.simulation.demo.staging import free_port
from supervisor.simulation.prediction_process import PredictionProcess
from supervisor.site import load_site, site_from_dict, site_to_dict
from tests.support.canals import mixed, mixed_keys
from tests.support.instruments import OUTLIER, record_samples, unused
from tests.support.operations import OPERATOR, PASSWORD, blocked, condition, open_operations, site_with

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
# The names in the drawing; and those that are cut short, or overlap another.
LABELS = """(labels) => {
  const boxes = labels.map((label) => label.getBoundingClientRect());
  const meet = (a, b) =>
    a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  const spoilt = (label, n) =>
    label.scrollWidth > label.clientWidth + 1 || !label.textContent.includes(label.dataset.name) ||
    boxes.some((box) => meet(box, boxes[n]));
  return [labels, labels.filter(spoilt)].map((some) => some.map((label) => label.dataset.name));
}"""
DRAWN = """({ plot }) => ({ data: plot.data, times: plot.axes[0]._values, values: plot.axes[1]._values })"""
FITS = "document.documentElement.scrollWidth <= innerWidth"
PAGES = "Canal", "Table", "Orders", "History", "Handover"

pytestmark = [
    pytest.mark.usefixtures("logs"),
    pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on PATH"),
]
expect.set_options(timeout=30_000)


@pytest.fixture
async def page():
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=CHROMIUM)
        # The browser is in another zone than the canal, and than the host.
        page = await browser.new_page(viewport={"width": 1440, "height": 900}, timezone_id="America/Adak")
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


async def log_in(page, url):
    await page.goto(url)
    await page.locator("#login").click()
    await fill_in(page, "Log in", operator=OPERATOR, password=PASSWORD)
    await expect(page.locator("#login")).to_contain_text("Log out")


def part(page, name):
    return page.locator(f"#channel [data-name='{name}']")


async def visit(page, name):
    await page.get_by_role("navigation").get_by_role("link", name=name).click()


async def drawn(figure):
    await expect(figure.locator("canvas")).to_be_visible()
    await figure.evaluate("() => new Promise((go) => requestAnimationFrame(() => requestAnimationFrame(go)))")
    return await figure.evaluate(DRAWN)


async def violations(page):
    found = (await Axe().run(page)).response["violations"]
    return [(each["id"], each["nodes"][0]["html"]) for each in found]


async def test_an_operators_night(page, tmp_path):
    async with open_operations(tmp_path) as daemon:
        await daemon.sample()
        await page.goto(daemon.feeds.url)
        await expect(page.locator("#pulse")).to_contain_text("Live · read at")
        await expect(page.locator("#trends figure")).to_have_count(3)
        assert await page.evaluate(COLOURED) == 0

        await daemon.sample(blocked(), heads_m={"G9": 0.3815}, balances={"P9": Balance(-0.3, 0.05, 0.1)})
        await part(page, "P9").click()
        await expect(page.locator("#balance")).to_contain_text("Beyond orders: 0.300 ± 0.050 m³/s enters")
        await part(page, "G9").click()
        await expect(page.locator("#wear")).to_have_text("Today: 0.12 m in 1 move (budget 2.0 m, 36 moves)")
        alarms = page.locator("#alarms")
        await expect(alarms).to_contain_text("UNACKNOWLEDGED")
        await expect(part(page, "G9")).to_contain_text("BLOCKED")
        await expect(page.locator("#detail figure canvas")).to_have_count(1)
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
        await part(page, "P10").click()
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

        await visit(page, "History")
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
        await expect(page.locator("#orders")).to_contain_text(
            "While it is set by hand, its alarm cannot clear"
        )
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


@pytest.mark.long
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
            names, spoilt = await page.locator("#channel button").evaluate_all(LABELS)
            assert (sorted(names), spoilt) == (sorted(tag.name for tag in (*site.gates, *site.sensors)), [])
            await page.locator("#channel-panel").scroll_into_view_if_needed()
            await expect(page.locator("#channel button.chosen")).to_be_in_viewport()
            await expect(page.locator("#channel button.chosen")).to_have_attribute("data-name", last)
            assert await page.evaluate(FITS)
            await expect(page.get_by_role("button", name="Set by hand")).to_have_count(
                0 if site.system else 1
            )
            if not site.system:
                await page.locator("#overview .abnormal").first.click()
                await expect(page.locator("#subject")).to_have_text(f"Pool {first_pool}")
                await page.locator("#find").fill("g5")
                await page.keyboard.press("Enter")
                await expect(page.locator("#subject")).to_have_text("Gate G5")
            await visit(page, "Table")
            await expect(page.locator("#table-page tbody tr")).to_have_count(len(names))
            assert await page.locator("img").count() == 0


def imperial():
    return site_with(mixed(), display={"length_unit": "ft", "flow_unit": "cfs"})


def on_the_canal(seconds):
    return datetime.fromtimestamp(seconds, mixed().zone)


async def test_all_is_shown_and_typed_in_the_sites_units_and_on_its_clock(page, tmp_path, wall):
    trace = Trace("P1", 0, (11.8, 11.83, 11.86), (11.8, 11.79, 11.78), (11.8, 11.83, 11.86))
    async with open_operations(tmp_path, imperial()) as daemon:
        began = on_the_canal(wall.now)
        for conditions in ((), (), (blocked("G2", evidence=(trace,)),)):
            await daemon.sample(*conditions, heads_m={"G1": 2.0, "G2": 0.6096}, resting_m={"G2": 0.4572})
            wall.now += 600
        await daemon.post("/api/alarms/1/acknowledge")
        await log_in(page, daemon.feeds.url)
        await expect(part(page, "G1")).to_contain_text("followingflow 70.63 cfs")
        await expect(part(page, "P1")).to_contain_text("38.71 ft")
        acknowledged, raised = (f"{began + timedelta(minutes=each):%H:%M}" for each in (30, 20))
        await expect(page.locator("#alarms")).to_contain_text(
            re.compile(f"at .*{acknowledged} · raised .*{raised}")
        )
        evidence = await drawn(page.locator("#detail figure"))
        assert evidence["data"][1] == pytest.approx([38.714, 38.812, 38.911], abs=1e-3)
        assert evidence["times"][0].startswith(f"{began:%H:%M}")
        assert len((await drawn(page.locator("#trends figure").first))["values"]) >= 2
        assert not re.search(r"\d\sm\b|m³|sample \d|P\W\d|#\d", await page.locator("body").inner_text())

        await page.get_by_role("button", name="Set by hand").click()
        await expect(page.locator("[name=value]")).to_have_value("1.5")
        await fill_in(page, "Apply", value="4.59")
        await expect(page.locator("#pending")).to_contain_text("G2 set by hand to 4.59 ft")
        assert daemon.operations.orders.standing.manual_heads_m == {"G2": pytest.approx(4.59 * 0.3048)}
        await daemon.post("/api/orders", order="setpoint", name="P1", value_m=39 * 0.3048)
        daemon.operations.interim.show_levels({"P1": 38.5 * 0.3048})
        await expect(part(page, "P1")).to_have_text("P138.50 ftordered 39.00 ft, pending")
        await daemon.sample(heads_m={"G2": 4.59 * 0.3048})
        await expect(page.locator("#pending")).to_be_hidden()


@pytest.mark.long
async def test_an_order_is_previewed_placed_changed_and_cancelled(page, tmp_path):
    dialog, rows = page.locator("dialog"), page.locator("#timeline li")
    async with open_operations(tmp_path, imperial(), predict=PredictionProcess()) as daemon:
        await daemon.sample(ordered_m3s={"G5": 0.0}, delivered_m3s={"G5": 1.0})
        await log_in(page, daemon.feeds.url)
        await visit(page, "Orders")
        delivery = await drawn(page.locator("#delivery figure"))
        assert delivery["data"][1:] == [[pytest.approx(35.315, abs=1e-3)], [pytest.approx(42.378, abs=1e-3)]]
        await page.get_by_role("button", name="Place an order").click()
        await dialog.locator("[name=name]").select_option("G5")
        await fill_in(page, "Predict", flow="20", start="2099-01-05T06:30", end="2099-01-05T12:00")
        await expect(dialog).to_contain_text("Every level is predicted to stay within its limits")
        assert max((await drawn(dialog.locator("figure").first))["data"][-1]) == pytest.approx(62.4, abs=3)
        assert (daemon.operations.water.orders, await violations(page)) == ({}, [])
        await fill_in(page, "Place it", comment=MARKUP)
        await expect(rows).to_contain_text(["+20.00 cfs, Mon 5 Jan 2099 06:30 to Mon 5 Jan 2099 12:00"])
        [placed] = (await daemon.get("/api/water-orders"))["orders"]
        assert (placed["flow_m3s"], placed["start"]) == (pytest.approx(0.566337), "2099-01-05T06:30:00+11:00")

        daemon.operations.predict = None
        await page.get_by_role("button", name="Change order 1").click()
        await fill_in(page, "Predict", flow="25")
        await expect(dialog).to_contain_text("There is no prediction")
        # What is confirmed is what was previewed.
        await dialog.locator("[name=flow]").fill("2000")
        await fill_in(page, "Predict")
        await dialog.get_by_label("although the canal cannot carry it").check()
        await fill_in(page, "Change it")
        await expect(rows).to_contain_text(["+2000.00 cfs"])
        await visit(page, "Handover")
        await expect(page.locator("#next-orders")).to_contain_text("Starts Mon 5 Jan 2099 06:30: G5")
        await visit(page, "Orders")
        await page.get_by_role("button", name="Cancel order 1").click()
        await fill_in(page, "Predict")
        await fill_in(page, "Cancel it")
        await expect(rows).to_have_text(["No order is open."])


async def test_history_shows_a_gap_and_opens_a_closed_alarm(page, tmp_path, wall):
    first, entries = on_the_canal(wall.now), page.locator("#journal li")
    for conditions in ([blocked("G2")], [], []):
        async with open_operations(tmp_path, mixed()) as daemon:
            await daemon.sample(*conditions)
            await daemon.post("/api/alarms/1/acknowledge")
        wall.now += 600 if conditions else 5 * 3600
    async with open_operations(tmp_path, mixed()) as daemon:
        await daemon.post("/api/notes", comment="a later note")
        await daemon.sample()
        await log_in(page, daemon.feeds.url)
        await visit(page, "History")
        await page.get_by_label("Gate or pool", exact=True).fill("p9")
        await page.get_by_role("button", name="Show").click()
        await expect(page.locator("#history-error")).to_have_text("There is no gate or pool called p9.")
        await page.get_by_label("Gate or pool", exact=True).fill("g2")
        for field, hours in (("#from", -2), ("#to", 4)):
            await page.locator(field).fill(f"{first + timedelta(hours=hours):%Y-%m-%dT%H:%M}")
        await page.get_by_role("button", name="Show").click()
        await expect(page.locator("#history-subject")).to_have_text("Gate G2")
        await expect(page.locator("#history-notes")).to_contain_text("(5 h)")
        assert (await drawn(page.locator("#history-charts figure").first))["data"][1] == [
            11.8,
            11.8,
            None,
            11.8,
        ]
        await expect(entries).to_contain_text(["Cleared", "Acknowledged", "Raised"])
        await expect(entries).to_have_count(3)
        await page.get_by_label("With the words").fill("raised")
        await expect(entries).to_have_count(1)
        await entries.get_by_role("button").click()
        assert (await drawn(page.locator("dialog figure")))["data"][1] == [6.6, None, 6.63]
        await page.locator("dialog").get_by_role("button", name="Add a comment").click()
        await fill_in(page, "Comment", comment=MARKUP)
        await expect(page.locator("dialog .facts")).to_contain_text(MARKUP)


def long_named():
    """Nine gates, with the names that a real district would give them."""
    text = json.dumps(site_to_dict(load_site("asce2-sluice")))
    text = re.sub(r'"G(\d)"', r'"Mulwala Regulator \1"', text)
    return site_from_dict(json.loads(re.sub(r'"P(\d)"', r'"Mulwala Main Canal above Regulator \1"', text)))


@pytest.mark.parametrize("width", [1440, pytest.param(390, marks=pytest.mark.long)])
async def test_every_page_fits_with_long_names_and_passes_axe(page, tmp_path, width):
    await page.set_viewport_size({"width": width, "height": 900})
    gate, pool = "Mulwala Regulator 4", "Mulwala Main Canal above Regulator 2"
    async with open_operations(tmp_path, long_named()) as daemon:
        await daemon.post("/api/orders", order="manual", name=gate, value_m=0.5, comment="weed cutting")
        await daemon.post("/api/water-orders", name=pool, flow_m3s=0.1, start="now")
        await daemon.post("/api/notes", comment=MARKUP)
        spell, outlets = {gate: BlindSpell(0, "it is set by hand")}, {pool: 0.1}
        faults = blocked(gate), condition(Kind.SENSOR_STUCK, pool=pool)
        await daemon.sample(*faults, unwatched=spell, ordered_m3s=outlets, delivered_m3s=outlets)
        await daemon.post("/api/alarms/5/shelve", minutes=60, comment="sensor on order")
        await page.goto(daemon.feeds.url)
        last_drawn = (
            "#detail canvas",
            "#gates tbody tr",
            "#volumes tbody tr",
            "#journal button",
            "#notes .note",
        )
        for name, selector in zip(PAGES, last_drawn, strict=True):
            await visit(page, name)
            await expect(page.locator(selector).first).to_be_visible()
            await expect(page.locator("#stale")).to_be_hidden()
            assert (name, await violations(page), await page.evaluate(FITS)) == (name, [], True)
        for panel, text in (
            ("#overrides", re.compile(f"{gate} set by hand to 0.500.m PENDING{OPERATOR}, .*weed cutting")),
            ("#shelves", "sensor on order"),
            ("#standing", f"Gate blocked {gate}"),
            ("#blind", gate),
            ("#next-orders", f"Running: {pool}"),
            ("#notes", MARKUP),
            ("#calling", f"Unacknowledged: Gate blocked {gate}"),
        ):
            await expect(page.locator(panel)).to_contain_text(text)
        await page.locator("#overrides a").click()
        await expect(page.locator("#subject")).to_have_text(f"Gate {gate}")
        assert (await page.locator("#channel button").evaluate_all(LABELS))[1] == []
        if width == 1440:
            await expect(part(page, "Mulwala Regulator 9")).to_be_in_viewport(ratio=1)


async def test_200_gates_are_worked_with_the_keyboard_alone(page, tmp_path):
    keyboard, focused = page.keyboard, page.locator(":focus")

    async def tab_to(text, most, key="Tab"):
        for _ in range(most):
            await keyboard.press(key)
            if (await page.evaluate("document.activeElement.textContent")).startswith(text):
                return
        pytest.fail(f"{text} is more than {most} stops away")

    async with open_operations(tmp_path, chain(200)) as daemon:
        await daemon.sample(blocked("G150"), heads_m={"G77": 1.1})
        await page.goto(daemon.feeds.url)
        await expect(page.locator("#subject")).to_have_text("Gate G150")
        await tab_to("1G150", 10)
        await keyboard.press("ArrowRight")
        await expect(focused).to_have_css("outline-style", "dashed")
        await expect(part(page, "G150")).to_have_css("outline-style", "none")
        await keyboard.press("Space")
        await expect(page.locator("#subject")).to_have_text("Pool P150")
        await tab_to("Acknowledge", 2)
        await keyboard.press("Enter")
        for text, key in ((OPERATOR, "Tab"), (PASSWORD, "Enter")):
            await keyboard.type(text)
            await keyboard.press(key)
        await expect(page.locator("dialog [name=comment]")).to_be_focused()
        await keyboard.type("on my way\n")
        await expect(page.locator("#alarms")).to_contain_text("Acknowledged by")
        await expect(page.locator("#alarms :focus")).to_have_count(1)

        await tab_to("Canal", 12, "Shift+Tab")
        await keyboard.press("ArrowRight")
        await keyboard.press("Enter")
        names = page.locator("#gates tbody th")
        await expect(names).to_have_count(200)
        await tab_to("Command", 20)
        await keyboard.type("  ")
        await expect(names.first).to_have_text("G77")
        await tab_to("State", 2, "Shift+Tab")
        await keyboard.press("Enter")
        await expect(names.first).to_have_text("G150")
        await tab_to("G150", 6)
        await keyboard.press("ArrowDown")
        await keyboard.press("Enter")
        await expect(page.locator("#subject")).to_have_text("Gate G1")


@pytest.mark.long
@pytest.mark.parametrize("width", [1440, 390])
async def test_why_a_reading_was_ignored_is_told_now_and_later(page, tmp_path, wall, width):
    keys = mixed_keys() | {"display": {"length_unit": "ft"}}
    keys["pool"][1]["name"] = name = f"{MARKUP} 5% & a/b"
    await page.set_viewport_size({"width": width, "height": 900})
    async with open_operations(tmp_path, site_from_dict(keys)) as daemon:
        await daemon.sample()
        wall.now += 600
        held = {name: unused(Use.HELD)}
        await record_samples(daemon, wall, {name: OUTLIER}, {"P1": unused(Use.SPARE)}, held, held)
        await page.goto(daemon.feeds.url)
        await page.locator("#channel [data-name$='a/b']").click()
        await expect(page.locator("#unused")).to_contain_text(f"of {name} was not used. {Use.HELD.sentence}")
        await page.locator("#unused a").click()
        row, summary = page.locator("#readings tbody tr").first, page.locator("#readings-summary")
        await expect(row).to_contain_text(f"Held. {Use.HELD.sentence}")
        await expect(summary).to_have_text("3 of 4 readings used")
        await record_samples(daemon, wall, {})
        await expect(summary).to_have_text("4 of 4 readings used")

        await visit(page, "History")
        spells = page.locator("#ignored li")
        await expect(spells).to_contain_text([f"{name} Held (2 samples", f"{name} Outlier (1 sample)"])
        await expect(spells).to_have_count(2)
        assert (await page.evaluate(FITS), await violations(page)) == (True, [])
        await page.locator("#ignored-use").select_option("spare")
        await expect(spells).to_contain_text(["P1 Spare"])
        await page.locator("#ignored-use").select_option("outlier")
        await spells.get_by_role("link", name=name).click()
        await expect(row.locator("th, td")).to_have_text(
            [name, "38.71 ft", "37.07 ft ± 0.02 ft", "625", f"Outlier. {Use.OUTLIER.sentence}"]
        )
        await expect(page.locator("#readings-past")).to_be_visible()
        assert (await page.evaluate(FITS), await violations(page)) == (True, [])
        await page.get_by_role("button", name="Sample before").click()
        await expect(summary).to_contain_text("No record was kept")
        await page.locator("#readings-at").fill("2026-07-01T22:30")
        await page.get_by_role("button", name="Show").click()
        await expect(page.locator("#readings-heading")).to_contain_text("22:30")
        await expect(row).to_contain_text("Held")
        await page.get_by_role("button", name="Now").click()
        await expect(summary).to_have_text("4 of 4 readings used")
        await expect(page.locator("#readings-past")).to_be_hidden()


async def test_notes_are_written_by_an_operator_and_only_read_by_a_viewer(page, tmp_path):
    async with open_operations(tmp_path) as daemon:
        await daemon.sample()
        await log_in(page, daemon.feeds.url + "/#handover")
        for text in ("ring the contractor", "pump 2 is out"):
            await page.get_by_role("button", name="Add a note").click()
            await fill_in(page, "Add", comment=text)
            await expect(page.locator("#notes .note").first).to_have_text(text)
        await page.get_by_role("button", name="Remove").first.click()
        await fill_in(page, "Remove")
        await expect(page.locator("#notes .note")).to_have_text(["ring the contractor"])
        Operators(tmp_path).set_role(OPERATOR, "viewer")
        await page.reload()
        await expect(page.locator("#login")).to_contain_text("(viewer)")
        await page.get_by_role("button", name="Remove").click()
        await expect(page.locator("dialog")).to_contain_text("is a viewer, and can only read")


@pytest.mark.parametrize("fault", ["missing", "altered"])
async def test_without_the_true_chart_library_all_else_works(page, tmp_path, monkeypatch, fault):
    if fault == "missing":
        monkeypatch.setattr(files, "CARRIER", "no-such-package")
    else:
        altered = files.console_files()
        altered["uplot.iife.min.js"] += b";document.title = 'altered'"
        monkeypatch.setattr(api, "console_files", lambda: altered)
    async with open_operations(tmp_path / "state") as daemon:
        await daemon.sample(blocked())
        await page.goto(daemon.feeds.url)
        await expect(page.locator("#trends")).to_contain_text("uPlot is missing or altered")
        await expect(page.locator("#detail")).to_contain_text("G9 is not following its commands")
