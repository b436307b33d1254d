"""The daemon's secret is made once, kept private, and given away nowhere."""

import base64
import json

from supervisor.daemon.probe_secret import FILE, probe_secret


def test_each_state_directory_has_its_own_and_only_the_owner_can_read_it(tmp_path):
    (other := tmp_path / "other").mkdir()
    assert probe_secret(tmp_path) == probe_secret(tmp_path) != probe_secret(other)
    assert (tmp_path / FILE).stat().st_mode & 0o777 == 0o600


def test_one_that_was_cut_short_is_replaced_and_one_that_cannot_be_stored_still_serves(tmp_path, logs):
    (tmp_path / FILE).write_bytes(b"abc")
    assert len(probe_secret(tmp_path)) == 32 and probe_secret(tmp_path) == (tmp_path / FILE).read_bytes()
    assert len(probe_secret(tmp_path / "gone")) == 32 and logs[-1]["event"] == "secret_not_stored"


async def test_no_log_and_no_other_file_holds_it(bench, logs):
    (state := bench.state_dir).mkdir()
    (state / FILE).write_bytes(secret := b"a secret of thirty-two bytes ...")
    await bench.start()
    await bench.step(3)
    await bench.stop()
    assert (state / FILE).read_bytes() == secret
    told = json.dumps(logs, default=repr).encode()
    told += b"".join(path.read_bytes() for path in state.iterdir() if path.name != FILE)
    assert not any(form in told for form in (secret, secret.hex().encode(), base64.b64encode(secret)))
