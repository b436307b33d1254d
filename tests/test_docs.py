"""The manual's links lead somewhere, and its examples work."""

import re
from pathlib import Path

import pytest

from supervisor import load_site
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.order_file import read_orders

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def example(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S)[1]


def test_every_link_within_the_manual_has_a_target():
    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []


@pytest.mark.parametrize(
    ("page", "name"), [("site-file.md", "north"), ("gates.md", "south"), ("pilot.md", "headgate")]
)
def test_the_example_sites_load(page, name, tmp_path):
    (file := tmp_path / "site.toml").write_text(example(page, "toml"))
    assert load_site(file).name == name


def test_the_example_orders_are_read(tmp_path):
    (file := tmp_path / "orders.csv").write_text(example("orders.md", "csv"))
    first, second = read_orders(file, ["P3", "G9"], ReadOptions())
    assert first.flow_m3s == pytest.approx(120.5 / 86.4) and not first.cancelled and second.cancelled


@pytest.mark.parametrize(
    ("page", "printed"), [("python.md", "} set()\n"), ("emulator.md", "{'G9'} {'G9'}\n")]
)
def test_the_python_examples_run(page, printed, capsys):
    exec(example(page, "python"), {})
    assert capsys.readouterr().out.endswith(printed)
