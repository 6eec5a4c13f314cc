"""The linearised aquifer that sizes a draft's prior and error."""

import numpy as np
import pytest

from etda_core import assimilate
from etda_core.drafts.area import Area
from etda_core.drafts.scales import choose_scales, sensitivities
from tests.core.drafts.kit import sloping_wells


def scales_of(wells):
    area = Area.around(wells[:, :2])
    return area, choose_scales(area, wells[:, :2], wells[:, 2], np.zeros(len(wells)), 0.05)


def test_the_sensitivities_are_those_of_the_darcy_model():
    nx, ny, gradient = 30, 20, np.array([0.3, -0.2])
    points = np.array([[8.3, 6.1], [15.0, 12.4], [24.7, 9.9]])
    y, x = np.mgrid[:ny, :nx] + 0.5
    bump = 1e-4 * np.exp(-((x - 12) ** 2 + (y - 11) ** 2) / 30)
    sw, se, nw, ne = (float(gradient @ corner) for corner in ([0, 0], [nx, 0], [0, ny], [nx, ny]))
    ends = {"west": (sw, nw), "east": (se, ne), "south": (sw, se), "north": (nw, ne)}
    members = {"recharge": [bump, 0 * bump], "log_t": [0 * bump, bump]}
    request = {
        "model": {
            "type": "darcy",
            "grid": {"nx": nx, "ny": ny, "size": [nx, ny]},
            "permeability": {"type": "log", "values": "log_t"},
            "source": "recharge",
            "boundary": {s: {"type": "head", "start": a, "end": b} for s, (a, b) in ends.items()},
        },
        "prior": {
            name: {"type": "ensemble", "values": np.array(two)} for name, two in members.items()
        },
        "observations": {"locations": points, "values": [0, 0, 0], "std": 1},
        "method": {"type": "etkf"},
    }
    changes = assimilate(request).arrays["predictions.prior"] - points @ gradient

    for change, rows in zip(changes, sensitivities(nx, ny, points, gradient), strict=True):
        np.testing.assert_allclose((rows * bump).sum(axis=(1, 2)), change, rtol=0.03)


@pytest.mark.parametrize("noise", [0.3, 3])
def test_a_noisy_plane_gives_back_its_corners_and_its_noise(noise):
    area, scales = scales_of(sloping_wells(150, noise=noise))

    true_heads = 100 + area.corners @ [-10 / 4000, 2 / 3000]
    assert (np.abs(scales.corner_heads - true_heads) < scales.corner_stds / 2).all()
    assert scales.error == pytest.approx(noise, rel=0.2)
    assert scales.recharge_range is None


def test_a_hill_and_a_hollow_in_the_heads_get_a_field_of_recharge():
    wells = sloping_wells(80, noise=0.2)
    wells[:, 2] += 15 * np.sin(wells[:, 0] / 640) * np.sin(wells[:, 1] / 480)

    _, scales = scales_of(wells)

    assert scales.recharge_range is not None
    assert scales.error < 1.5
