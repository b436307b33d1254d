"""What every kind of structure must keep to, and that kinds do not disturb each other."""

import numpy as np
import pytest

from supervisor.site import Gate
from supervisor.site.gate_law import GateLaws
from supervisor.site.structures import STRUCTURES, Sizes, Stage
from supervisor.site.structures.groups import law_of
from tests.support.canals import mixed


@pytest.mark.parametrize("structure", STRUCTURES.values(), ids=STRUCTURES)
def test_a_kind_names_only_keys_that_a_gate_has(structure):
    needed = {key for need in structure.needs for key in need.keys}
    assert {*structure.limit_keys, structure.nominal_key, *needed} <= structure.keys
    assert structure.keys <= Gate.model_fields.keys()


@pytest.mark.parametrize("structure", STRUCTURES.values(), ids=STRUCTURES)
def test_a_kind_guesses_its_own_keys_and_its_highest_command(structure):
    guessed = structure.first_keys(Sizes(flow_m3s=2.0, width_m=3.0, level_m=11.5, sill_m=10.0))
    assert structure.limit_keys[1] in guessed and guessed.keys() <= structure.keys
    assert (structure.nominal_key in guessed) != structure.follows_the_level


@pytest.mark.parametrize("structure", STRUCTURES.values(), ids=STRUCTURES)
def test_a_kind_passes_water_in_just_one_way(structure):
    assert structure.is_weir + structure.is_orifice + (structure.quantity == "flow") == 1
    assert structure.is_weir or not structure.holds_head


def test_the_mixed_canal_has_every_kind_so_that_the_laws_tests_cover_them_all():
    assert {gate.command for gate in mixed().gates} == STRUCTURES.keys()


@pytest.mark.parametrize("method", ["to_input", "to_position", "backwater"])
@pytest.mark.parametrize(("samples", "stages"), [((), ()), ((7,), ()), ((), (7,)), ((7,), (7,))])
def test_a_gate_gives_the_same_among_other_kinds_as_alone(method, samples, stages):
    site, chance = mixed(G2={"tailwater_rise": 0.01}, G3={"tailwater_m": 11.6}), np.random.default_rng(0)
    laws, picked = GateLaws(site), chance.integers(5, size=30)
    gates, depth = [site.gates[at] for at in picked], laws.depth[picked]
    usual = Stage(*(each[picked] for each in laws.usual))
    stage = Stage(*(each + chance.uniform(-0.1, 0.1, (*stages, 30)) for each in usual))
    values = chance.uniform(0, 1, (*samples, 30))
    together = getattr(law_of([gate.structure for gate in gates], gates, depth, usual), method)(values, stage)
    for at, gate in enumerate(gates):
        alone = getattr(gate.structure.law([gate], depth[[at]]), method)
        found = alone(values[..., [at]], Stage(*(each[..., [at]] for each in stage)))
        assert np.allclose(together[..., [at]], found, rtol=1e-12, atol=0)
