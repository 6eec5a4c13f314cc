import numpy as np
import pytest

from tests.core.models.darcy.cases import LOG_K, build, flux, head

NX, NY = 13, 9
FIELD = (NY, NX)
ACTIVE = np.ones(FIELD, dtype=int)
ACTIVE[3:5, 5:7] = ACTIVE[0, :2] = 0
# Inside, in a held cell, in the half cells along each side, and in a corner.
POINTS = [[0.3, 0.4], [1.62, 0.71], [0.02, 0.6], [1.99, 0.3], [0.9, 0.01], [1.1, 0.99], [2, 1]]
SHAPES = {
    "k": FIELD, "ratio": FIELD, "recharge": FIELD, "west": (NY,), "start": (), "end": (),
    "south": (NX,), "north": (), "rate": (), "level": (),
}  # fmt: skip
EVERYTHING = {
    "anisotropy": "ratio",
    "source": "recharge",
    "boundary": {
        "west": head("west"),
        "east": {"type": "flux", "start": "start", "end": "end"},
        "south": flux("south"),
        "north": head("north"),
    },
    "wells": [
        {"name": "pump", "location": [0.5, 0.7], "rate": "rate"},
        {"name": "lake", "location": [1.62, 0.71], "head": "level"},
    ],
}


def assert_matches_differences(model, shapes, members=11):
    stream = np.random.default_rng(0)
    values = {name: stream.uniform(0.5, 2, (members, *shape)) for name, shape in shapes.items()}
    plain = model.run(values).predictions
    weights = stream.normal(size=(2, *plain.shape))
    output = model.differentiate(values, lambda _, rows: weights[:, rows], sums=2)
    np.testing.assert_array_equal(output.predictions, plain)
    assert output.gradients.keys() == shapes.keys()
    for name, gradient in output.gradients.items():
        step = 1e-5 * stream.normal(size=values[name].shape)
        up, down = (model.run(values | {name: values[name] + way * step}) for way in (1, -1))
        expected = (weights * (up.predictions - down.predictions) / 2).sum(axis=2)
        found = (gradient * step.reshape(members, -1)).sum(axis=2)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("kernel_width", [None, 0.1])
@pytest.mark.parametrize("form", ["log", "linear"])
@pytest.mark.parametrize("scalars", [False, True])
def test_gradients_match_central_differences(form, kernel_width, scalars):
    shapes = dict.fromkeys(SHAPES, ()) if scalars else SHAPES
    model = build(
        {"nx": NX, "ny": NY, "size": [2, 1], "active": ACTIVE.tolist()},
        priors=shapes,
        points=[*POINTS, [1.4, 0.2]],
        kinds=["head"] * len(POINTS) + ["log_permeability"],
        permeability={"type": form, "values": "k"},
        kernel_width=kernel_width,
        **EVERYTHING,
    )
    assert_matches_differences(model, shapes)


def test_a_prior_that_is_named_twice_gets_both_derivatives():
    shapes = {"log_k": (40, 50), "level": ()}
    sides = {"west": head("level"), "east": flux("level")}
    model = build((50, 40), priors=shapes, permeability=LOG_K, source="log_k", boundary=sides)
    assert_matches_differences(model, shapes, members=35)


def test_a_member_that_fails_leaves_the_others_gradients_alone():
    model = build((6, 6), priors={"log_k": (6, 6)}, permeability=LOG_K, source=1)
    log_k = np.random.default_rng(0).normal(size=(3, 6, 6))
    sound = model.differentiate({"log_k": log_k}, lambda found, _: found[None])
    log_k[1, 2, 2] = np.nan
    mixed = model.differentiate({"log_k": log_k}, lambda found, _: found[None])
    assert list(mixed.failures) == [1]
    assert np.array_equal(mixed.gradients["log_k"][:, ::2], sound.gradients["log_k"][:, ::2])
