"""The order in which gates are summed out."""

import pytest

from supervisor.site.coupling import TooDenseError, elimination_rounds


def test_a_chain_takes_logarithmically_many_rounds():
    assert len(elimination_rounds([(gate, gate + 1) for gate in range(999)], 1000)) <= 11


def test_a_dense_mesh_is_refused():
    side = 14
    mesh = [(g, g + 1) for g in range(side**2) if (g + 1) % side] + [
        (g, g + side) for g in range(side**2 - side)
    ]
    with pytest.raises(TooDenseError, match="limit for exact inference is 10"):
        elimination_rounds(mesh, side**2)
