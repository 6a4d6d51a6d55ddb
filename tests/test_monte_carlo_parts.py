"""The generators and the packed clock, against JAX, SciPy and the trigger's own rule."""

import jax
import jax.extend.random
import numpy as np
import pytest
from scipy.stats import qmc

import jaxparis as jp
from jaxparis.contracts.counters import counter
from jaxparis.numerics import draws, sobol


def test_bits_are_threefry():
    words, counts = np.array([12345, 2**32 - 7], np.uint32), np.arange(8, dtype=np.uint32) * 99991
    expected = jax.extend.random.threefry_2x32(words, counts)[:4]
    np.testing.assert_array_equal(draws.bits(words, counts[:4], counts[4:]), expected)


def test_normals_have_unit_variance_over_all_their_values():
    lower = np.asarray(jax.jit(draws.normal)(np.arange(2**23, dtype=np.uint32) << 8))
    assert np.mean(lower**2) == pytest.approx(1, abs=1e-6)
    assert draws.normal(np.uint32(2**32 - 1)) == -lower[0]


def test_sobol_points_are_scipys_and_stay_balanced_when_scrambled():
    index = np.arange(512)
    points = jax.jit(sobol.points)(index ^ (index >> 1))  # SciPy takes them in Gray's order.
    expected = qmc.Sobol(sobol.DIMENSIONS, scramble=False).random(512)
    np.testing.assert_array_equal(np.asarray(points).T / 2**32, expected)
    mixed = np.asarray(jax.jit(sobol.scrambled)(points, np.uint32(2654435761), np.uint32(40503)))
    assert np.all(np.sort(mixed >> 23) == index)


@pytest.mark.parametrize(("hits", "of"), [(20, 30), (20, 32), (45, 70)])
def test_packed_window_follows_the_triggers_rule(hits, of):
    flags = np.random.default_rng(of).random((2 * of, 50)) < 0.6
    trigger = jp.MovingWindow(hits, of, history=flags[: of - 3, 0], above=1.0, monitoring=1.0)

    def step(states, beyond):
        packed, plain = rule.tick(states[0], beyond), trigger.tick(states[1], beyond)
        return (packed, plain), (rule.fired(packed), rule.unpacked(packed), plain)

    rule = counter(trigger)
    start = rule.start((50,)), np.tile(trigger.start(1.0), (50, 1))
    fired, unpacked, plain = map(np.asarray, jax.lax.scan(step, start, flags)[1])
    np.testing.assert_array_equal(fired, trigger.fired(plain, 1.0))
    np.testing.assert_array_equal(unpacked, plain)
