"""Site files: what loads, and what each mistake is told."""

import numpy as np
import pytest

from supervisor import SiteError, load_site
from supervisor.errors import InputError
from supervisor.site import shipped_sites, site_path
from tests.support.closed_loop import changed

HAUGHTON = site_path("haughton").read_text()


@pytest.mark.parametrize("name", shipped_sites())
def test_shipped_sites_load_under_their_names(name):
    assert load_site(name).name == name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_saved_elsewhere_load_alike(tmp_path, encoding, newline):
    file = tmp_path / "site.toml"
    file.write_bytes(f"# Kanal Süd\n{HAUGHTON}".replace("\n", newline).encode(encoding))
    assert load_site(file) == load_site("haughton")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("window = 36\n", "", "window: this key is required"),
        ("window = 36", "windw = 36", "windw: unknown key; did you mean 'window'"),
        ("window = 36", "window = 100000", "window: should be less than or equal to 100"),
        ("window = 36", "window = 2.5", "window: should be a valid integer"),
        ("window = 36", "window = 36\nwindow = 21", "not valid TOML.*line"),
        ("window = 36", "format = 2\nwindow = 36", "format: should be 1"),
        ("delay_min = 6", "delay_mins = 6", r"pool\[P9\].inflow\[1\].delay_mins: .* 'delay_min'"),
        ("delay_min = 6", "delay_min = 1e9", r"pool\[P9\].inflow: delay_min is past the limit of 40"),
        ('gate = "G8"', 'gate = "G88"', r"pool\[P9\].inflow: unknown gate 'G88'; did you mean 'G8'"),
        ('gate = "G8"', 'gate = "G9"', "listed twice"),
        ("alpha = 0.0208", "alpha = nan", r"pool\[P9\].inflow\[1\].alpha: should be a finite number"),
        ("alpha = 0.0208", 'alpha = "0,0208"', "alpha: should be a valid number, not '0,0208'"),
        ("sensor_std_m = 0.005", "sensor_std_m = 0", r"pool\[P9\].sensor_std_m"),
        ("setpoint_m = 6.6", "setpoint_m = 7.6", r"pool\[P9\]: setpoint_m \(7.6\) is above max_level_m"),
        ("nominal_head_m = 0.538", "nominal_head_m = 2", r"gate\[G8\]: nominal_head_m .* above max_head_m"),
        ('name = "P10"', 'name = "g8"', "is used twice"),
        (
            "probe_level_rms_m = 0.012",
            "",
            "planner: min_detection needs max_control_cost or probe_level_rms_m",
        ),
        ('"hold"', '"held"', "detector.blocked: should be 'closed' or 'hold'"),
        ('"hold"', '"hold"\nmode_priors = [0.5, 0.5]', "detector.mode_priors: needs 8 values"),
        ("setpoint_m = 6.6", "setpoint_m = 6.6\nwaves = [1.2]", "waves would never die out"),
    ],
)
def test_a_mistake_gets_one_message_that_names_the_key(tmp_path, old, new, message):
    file = tmp_path / "site.toml"
    file.write_text(HAUGHTON.replace(old, new, 1))
    with pytest.raises(SiteError, match=message) as caught:
        load_site(file)
    assert str(caught.value).startswith(str(file)) and "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("B", [[1.0], [1.0], [1.0]], "system.B: must have 3 rows of 2 values"),
        (
            "process_cov",
            np.diag([1.0, -1.0, 1.0]).tolist(),
            "system.process_cov: must be positive semi-definite",
        ),
        ("sensor_cov", [[1.0, 1.0], [0.0, 1.0]], "system.sensor_cov: must be symmetric"),
        ("R", [[1.0, 0.0], [0.0, 0.0]], "system.R: must be positive definite"),
        ("g", [1.0], "system.Gx: must have 1 rows"),
    ],
)
def test_mistakes_in_the_general_form(key, value, message):
    with pytest.raises(InputError, match=message):
        changed("three-tank", lambda data: data["system"].update({key: value}))


def test_too_many_gates_on_one_pool_names_the_limit():
    def add_gates(data):
        data["gate"] += [{"name": f"X{i}", "node": f"ns=2;i={i + 1}"} for i in range(12)]
        data["pool"][0]["outflow"] += [{"gate": f"X{i}", "alpha": 0.01} for i in range(12)]

    with pytest.raises(InputError, match=r"14 gates are coupled at once; the limit .* is 10"):
        changed("haughton", add_gates)


def test_paths_that_are_no_site(tmp_path):
    with pytest.raises(SiteError, match="did you mean 'haughton'"):
        load_site("houghton")
    with pytest.raises(SiteError, match="cannot be read"):
        load_site(tmp_path)
    (tmp_path / "old.toml").write_bytes('name = "Süd"'.encode("cp1252"))
    with pytest.raises(SiteError, match="line 1 is not UTF-8"):
        load_site(tmp_path / "old.toml")
