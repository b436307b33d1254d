"""The new site file: the old one's text, comments and all, with only the fitted keys changed."""

import os
from collections.abc import MutableMapping
from pathlib import Path
from typing import Any, get_type_hints

import tomlkit

from supervisor.commissioning.identify import Identification
from supervisor.security.secrets import CREDENTIAL_PREFIX
from supervisor.site import Flow
from supervisor.site.opcua import File
from supervisor.site.plant import TailwaterModel
from supervisor.site.tables import Table, read_toml_text

LEVEL_KEYS = (
    "process_std_m",
    "sensor_std_m",
    "offtake_step_m",
    "gain_std",
    "waves",
    "settling_min",
    "move_error",
    "max_hold_min",
)
POOL_KEYS = (*LEVEL_KEYS, "area_m2", "high_flow_ratio", "high_flow_gain")
FLOW_KEYS = ("alpha", "delay_min", "response", "high_flow_delay_min", "high_flow_response", "step_m")
GATE_KEYS = ("discharge_coefficient", "tailwater_m", "tailwater_rise", "tailwater_share")
MARK = "# weirwatch identify: "


def fitted_site_text(found: Identification, source: Path, target: Path) -> str:
    lines = read_toml_text(source).splitlines(keepends=True)
    document = tomlkit.parse("".join(line for line in lines if not line.startswith(MARK)))
    entries: Any = document["gate"]
    for entry, old_gate, new_gate in zip(entries, found.old.gates, found.new.gates, strict=True):
        _update(entry, old_gate, new_gate, GATE_KEYS)
    entries = document["pool"]
    for entry, fit in zip(entries, found.pools, strict=True):
        _update(entry, fit.old, fit.new, POOL_KEYS)
        for side in ("inflow", "outflow"):
            flows: list[tuple[Flow, Flow]] = list(
                zip(getattr(fit.old, side), getattr(fit.new, side), strict=True)
            )
            for table, (old, new) in zip(entry.get(side, ()), flows, strict=True):
                _update(table, old, new, FLOW_KEYS)
    _set_tailwaters(document, found)
    old_folder, new_folder = source.absolute().parent, target.absolute().parent
    if old_folder.resolve() != new_folder.resolve():
        for key in ("opcua", "feeds"):
            _anchor_files(document.get(key, {}), getattr(found.old, key), old_folder)
    history = found.history
    heading = [f"fitted to the data from {history.time_text(0)} to {history.time_text(-1)}."]
    heading += [warning for fit in found.fits for warning in fit.warnings]
    return "".join(f"{MARK}{line}\n" for line in heading) + tomlkit.dumps(document)


def _set_tailwaters(document: tomlkit.TOMLDocument, found: Identification) -> None:
    """A table that has changed is all fitted, so it is written whole."""
    old, new = found.old.tailwater_models, found.new.tailwater_models
    entries: Any = document.get("tailwater", tomlkit.aot())
    for place in reversed(range(len(old))):
        if old[place] not in new:
            del entries[place]
    for model in new:
        if model not in old:
            entries.append(_tailwater_keys(model))
    if entries and not old:
        document["tailwater"] = entries


def _tailwater_keys(model: TailwaterModel) -> dict[str, Any]:
    inflow = tomlkit.array()
    for flow in model.inflow:
        inflow.append(tomlkit.inline_table())
        inflow[-1].update(flow.model_dump(exclude_defaults=True))
    keys = model.model_dump(include=set(LEVEL_KEYS), exclude_defaults=True)
    return {"name": model.name, "inflow": inflow} | keys


def _update(entry: MutableMapping[str, Any], old: Table, new: Table, keys: tuple[str, ...]) -> None:
    for key in keys:
        value = getattr(new, key)
        if value == getattr(old, key):
            continue
        if value in (None, []):
            del entry[key]
        else:
            entry[key] = value


def _anchor_files(entry: MutableMapping[str, Any], table: Table, folder: Path) -> None:
    """A certificate or a password is named relative to the site file, which is about to be elsewhere."""
    hints = get_type_hints(type(table), include_extras=True)
    for name, field in type(table).model_fields.items():
        key, value = field.alias or name, getattr(table, name)
        if key not in entry:
            continue
        if hints[name] in (File, File | None) and not value.startswith(CREDENTIAL_PREFIX):
            entry[key] = os.fspath(folder / value)
        pairs = zip(entry[key], value, strict=True) if isinstance(value, list) else [(entry[key], value)]
        for inner, inner_table in pairs:
            if isinstance(inner_table, Table):
                _anchor_files(inner, inner_table, folder)
