import jax
import numpy as np
import pytest

import jaxpareto as jp
from jaxpareto.models.warping import Knots, Warped, drifted, frame_of

POINTS = np.random.default_rng(0).uniform(0, 100, (30, 2))
KNOTS = Knots.around(POINTS)
SIZE = 2 * KNOTS.columns * KNOTS.rows


def test_no_velocities_fold_the_plane_or_move_what_is_far():
    points = np.random.default_rng(1).uniform(-40, 140, (3000, 2))
    slopes = jax.jit(jax.vmap(jax.jacfwd(lambda v, p: drifted(KNOTS, v, p), 1), (None, 0)))
    for seed, scale in enumerate([0.3, 3, 1e3, 1e3]):
        velocities = np.random.default_rng(seed).normal(0, scale, SIZE)
        assert np.linalg.det(slopes(velocities, points)).min() > 0
    np.testing.assert_allclose(drifted(KNOTS, velocities, points + 1000), points + 1000)


def test_a_warped_model_is_the_plain_one_at_the_moved_sites():
    sites = jp.Sites.from_lonlat([0, 0.3, 0.5, 0.1], [50, 50.2, 49.9, 50.5])
    knots, base = Knots.around(sites.points[:, :2]), jp.Nugget(jp.Stable(60.0, 0.4), 0.1)
    velocities = np.random.default_rng(0).normal(size=2 * knots.columns * knots.rows)
    warp = Warped(base, velocities, knots, frame_of(sites))
    model, moved = jp.ExtremalT(warp, 3.0), jp.Sites(np.asarray(warp.moved(sites.points)))
    pairs = jp.extremal_coefficient(model, sites)
    np.testing.assert_allclose(pairs, jp.extremal_coefficient(jp.ExtremalT(base, 3.0), moved))
    assert len(jp.unconstrain(model)[0]) == 4

    others = jp.Sites.from_lonlat([0, 0.3], [50, 50.2])
    with pytest.raises(ValueError, match=r"sites.like\(fit.sites\)"):
        jp.extremal_coefficient(model, others)
    np.testing.assert_allclose(jp.extremal_coefficient(model, others.like(sites)), pairs[:2, :2])
