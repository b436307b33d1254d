"""The file of stored outcomes: by row, figure and seed."""

import json
from collections.abc import Mapping
from pathlib import Path

from benchmarks.scoreboard.figures import Outcomes

RELEASE = Path(__file__).with_name("41a7023.json")


def load(file: Path) -> dict[str, Outcomes]:
    match stored := json.loads(file.read_text("utf-8")):
        case {"format": 1, "rows": dict()}:
            return dict(stored["rows"])
    raise ValueError("not a file of the scoreboard's outcomes")


def save(file: Path, rows: Mapping[str, Outcomes]) -> None:
    """The file's other rows stay. Each figure takes one line, so that a diff can be read."""

    def figures(outcomes: Outcomes) -> str:
        return ",\n".join(f"  {_json(name)}: {_json(seeds)}" for name, seeds in outcomes.items())

    merged = (load(file) if file.exists() else {}) | dict(rows)
    body = ",\n".join(f" {_json(name)}: {{\n{figures(merged[name])}\n }}" for name in sorted(merged))
    file.write_text(f'{{"format": 1, "rows": {{\n{body}\n}}}}\n', "utf-8")


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)
