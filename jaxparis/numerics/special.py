"""The Mills ratio and the complex exponential, in arithmetic that vectorizes.

XLA's own complex exponential and division, and its float64 sine and cosine, run one element at a
time on a CPU. Polynomials in real numbers do not.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from jaxparis.numerics.pytree import Number, Real

ROOT_TWO_PI = math.sqrt(2 * math.pi)

_TERMS = 36
_POLE = math.sqrt(_TERMS * math.sqrt(2))
_SINE = [(-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(11)]
_COSINE = [(-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(11)]


def _polynomial(coefficients: Sequence[float], x: Number) -> Any:
    """A polynomial with real coefficients, lowest first, at a real or complex point."""
    if not jnp.iscomplexobj(x):
        return functools.reduce(lambda total, c: total * x + c, reversed(coefficients))  # type: ignore[arg-type, return-value]
    # Dividing by the real quadratic with roots x and its conjugate halves Horner's work.
    trace, norm = 2 * x.real, x.real**2 + x.imag**2
    linear, constant = coefficients[-1], coefficients[-2]
    for c in reversed(coefficients[:-2]):
        linear, constant = constant + trace * linear, c - norm * linear  # type: ignore[assignment]
    return jax.lax.complex(linear * x.real + constant, linear * x.imag)


@jax.custom_jvp
def reciprocal(z: Number) -> Number:
    """1/z, for z whose squared modulus is representable."""
    if not jnp.iscomplexobj(z):
        return 1 / z
    scale = 1 / (z.real**2 + z.imag**2)
    return jax.lax.complex(z.real * scale, -z.imag * scale)


reciprocal.defjvps(lambda dz, value, z: -(value * value) * dz)


@jax.custom_jvp
@jax.jit
def cexp(z: Number) -> Number:
    """exp(z) for complex z."""
    turns = z.imag * (0.5 / math.pi)
    turns = turns - jnp.floor(turns + 0.5)
    sine, cosine = turns * _polynomial(_SINE, turns**2), _polynomial(_COSINE, turns**2)
    modulus = jnp.exp(z.real)
    return jax.lax.complex(modulus * (cosine**2 - sine**2), modulus * 2 * sine * cosine)


cexp.defjvps(lambda dz, value, z: value * dz)


@functools.cache
def _mills_polynomial(order: int) -> Polynomial:
    """P such that the ratio's derivative of that order is P((ℓ − w)/(ℓ + w)) / (ℓ + w)^(order+1).

    The expansion is from Weideman, "Computation of the Complex Error Function".
    """
    if order:
        lower = _mills_polynomial(order - 1)
        return -order * lower - Polynomial([1, 1]) * lower.deriv()
    angles = np.pi * (np.arange(4 * _TERMS) + 0.5) / (4 * _TERMS)
    t = _POLE * np.tan(angles / 2)
    samples = np.exp(-(t**2) / 2) * (_POLE**2 + t**2)
    fourier = np.cos(np.outer(np.arange(1, _TERMS + 1), angles)) @ samples / len(angles)
    return 1 + Polynomial([1, 1]) * Polynomial(fourier) * (ROOT_TWO_PI / (2 * _POLE))


@functools.cache
def _mills_coefficients(order: int, is_complex: bool) -> list[float]:
    """P's coefficients. On the real axis a Chebyshev truncation of P is as good, and shorter."""
    polynomial: Any = _mills_polynomial(order)
    if not is_complex:
        polynomial = polynomial.convert(kind=Chebyshev).trim(1e-16).convert(kind=Polynomial)
    return polynomial.coef.tolist()


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
@functools.partial(jax.jit, static_argnums=1)
def mills(w: Number, order: int = 0) -> Number:
    """The Mills ratio ∫₀^∞ exp(−wx − x²/2) dx, or a derivative of it, for Re w ≥ 0.

    Each derivative has its own polynomial: the recurrence M′ = wM − 1 cancels for large w.
    """
    inverse = reciprocal(_POLE + w)
    coefficients = _mills_coefficients(order, jnp.iscomplexobj(w))
    return _polynomial(coefficients, 2 * _POLE * inverse - 1) * inverse ** (order + 1)


@mills.defjvp  # type: ignore[arg-type]
def _mills_jvp(order: int, primals: tuple[Number], tangents: tuple[Number]) -> tuple[Number, ...]:
    return mills(primals[0], order), mills(primals[0], order + 1) * tangents[0]


@jax.jit
def weighted_mills(w: Number, weight: Number, exponent: Number) -> Number:
    """weight·M(w) for complex w in either half-plane.

    On the left M(w) = √(2π)·exp(w²/2) − M(−w), whose first term may overflow by itself. The
    caller passes `exponent`, the logarithm of that term times the weight, in a form that does not
    cancel.
    """
    left = w.real < 0
    sign = jnp.where(left, -1.0, 1.0)
    return (sign * weight) * mills(sign * w) + jnp.where(left, cexp(exponent), 0)


@jax.jit
def normal_tail(w: Number, log_scale: Real = 0.0) -> Number:
    """exp(log_scale)·P(Z > w) for a standard normal Z, finite wherever the product is."""
    left = w < 0
    sign = jnp.where(left, -1.0, 1.0)
    tail = jnp.exp(log_scale - w * w / 2) * mills(sign * w) * (sign / ROOT_TWO_PI)
    return tail + jnp.where(left, jnp.exp(jnp.where(left, log_scale, 0.0)), 0.0)
