"""The commissioning guide's own commands, in order, with the wheel installed outside the checkout."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from supervisor.simulation.demo.staging import free_port
from tests.support.seeds import seeded

ROOT = Path(__file__).parents[2]
GUIDE = (ROOT / "docs/commissioning.md").read_text()
BLOCKS = re.findall(r"^## (\d)\.|^```sh\n(.*?)^```", GUIDE, re.MULTILINE | re.DOTALL)
SOURCES = "supervisor", "plant_emulator", "pyproject.toml", "README.md"
# Faster than the guide's, which leaves time to watch.
SPEED = "6000"


@pytest.fixture
def installed(tmp_path):
    """The environment of a shell in which `weirwatch` is the wheel's. Its dependencies are the tests' own."""
    pytest.importorskip("pyswmm", reason="needs the swmm extra")
    source, target = tmp_path / "source", tmp_path / "installed"
    source.mkdir()
    for name in SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        target,
        source,
    ]
    subprocess.run(pip, check=True)
    shutil.rmtree(source)
    shell = os.environ | {
        "PATH": f"{target / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(target),
    }
    where = [sys.executable, "-P", "-c", "import supervisor; print(supervisor.__file__)"]
    assert subprocess.check_output(where, env=shell, text=True).startswith(str(target))
    return shell


@pytest.mark.long
@pytest.mark.timeout(600)
def test_the_guide_works_as_it_is_written(installed, tmp_path):
    (folder := tmp_path / "work").mkdir()
    for state in ("gathered", "trial"):
        seeded(folder / state)
    (_, emulate), *steps = BLOCKS
    terminal, said = {"cwd": folder, "env": installed, "text": True}, []
    extra = {
        "init": ["--endpoint", f"opc.tcp://127.0.0.1:{free_port()}"],
        "run": ["--speed", SPEED, "--http", "127.0.0.1:0"],
    }
    with ExitStack() as second_terminal:
        for step, block in steps:
            if step in ("2", "6"):
                second_terminal.close()
                command = [*shlex.split(emulate), "--speed", SPEED]
                emulator = second_terminal.enter_context(
                    subprocess.Popen(command, stdout=subprocess.PIPE, **terminal)
                )
                second_terminal.callback(emulator.terminate)
                assert any("emulator_listening" in line for line in emulator.stdout)
            for words in map(shlex.split, block.splitlines()):
                done = subprocess.run(
                    [*words, *extra.get(words[1], [])],
                    input="a long password\n",
                    capture_output=True,
                    **terminal,
                )
                assert done.returncode == 0, (words, done.stderr)
                said.append(done.stdout)
    _, checked, gathered, fitted, _, _, trial, replayed, guessed = said
    assert "Every tag is usable" in checked
    # A busy machine skips samples, and may leave it short of complete.
    assert "of what a fit needs" in gathered
    assert "Wrote fitted.toml and fitted.html" in fitted
    assert not re.search("gate_blocked|gate_degraded|sensor_forged", trial + replayed)
    assert guessed.splitlines()[-1].startswith("144 samples")
