"""The terms of the lattice sweep by the compiled CPU kernels.

A kernel does what a `Law`'s `plan` and `prepare` and the sweep do in JAX, a term at a time and on
all cores. Its results agree with theirs to the rounding of float32.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxpareto.common.types import Numbers
from jaxpareto.numerics import lattice, normal
from jaxpareto.numerics.region import FEATURES, Guide, Origin
from jaxpareto.runtime.native import may_run, row_results, run
from jaxpareto.runtime.rows import Orders

#: Of B terms with n slots after the anchor: the entries (B, n (n + 1) / 2) below the diagonal of
#: each one's matrix, in the order of its group; its latent values (B, n); and its numbers (B, K).
Floats = tuple[Array, Array, Array]

#: Their slots (B, n + 1) and roles (B, n), and (B,) which are integrated and which are no padding.
Flags = tuple[Array, Array, Array, Array]


def serves(dtype: DTypeLike) -> bool:
    """Whether there are kernels for work in `dtype` at each lattice point."""
    return dtype == np.float32 and jnp.result_type(float) == np.float64 and may_run()


def packed(matrices: Array, group: Numbers) -> Array:
    """The first of `Floats`, from each group's matrix."""
    rows, columns = np.tril_indices(matrices.shape[-1], -1)
    pairs = matrices.reshape(len(matrices), -1)[:, rows * matrices.shape[-1] + columns]
    return jnp.broadcast_to(pairs, (len(group), len(rows))) if len(pairs) == 1 else pairs[group]


def unpacked(pairs: Array, slots: Array) -> Array:
    """One term's matrix, in the order of its slots."""
    if not len(pairs):  # one site
        return jnp.zeros((len(slots), len(slots)), pairs.dtype)
    high, low = (pick(slots[:, None], slots[None]) for pick in (jnp.maximum, jnp.minimum))
    return jnp.where(high > low, pairs[jnp.where(high > low, high * (high - 1) // 2 + low, 0)], 0)


def _arrays(floats: Floats, flags: Flags) -> list[Array]:
    kinds = *[np.float64] * 3, np.int32, np.int8, np.bool_, np.bool_
    return [jnp.asarray(part, kind) for part, kind in zip(floats + flags, kinds, strict=True)]


def plan(law: str, floats: Floats, flags: Flags) -> tuple[Array, Guide]:
    """Each term's order and proposal."""
    count, size = floats[1].shape
    shapes = [(count, size), (count, size, FEATURES + size), (count, size, 3), (count, 3)]
    results = zip(shapes, (np.int32, *[np.float32] * 3), strict=True)
    order, shift, rows, tuning = run(f"{law}_plan", _arrays(floats, flags), results)
    return order, Guide(shift, tuning[:, 0], tuning[:, 1], Origin(rows, tuning[:, 2]))


def _evaluate(
    law: str, num_points: int, one_group: bool, order: int, floats: tuple, constants: tuple
) -> list:
    """(B,) the terms' log values, and their derivatives of that `order` in each of `floats`."""
    flags, guide, shift, offset, plans = constants
    generator = lattice.generating_vector()[: shift.shape[1]]
    rest = [
        normal.single_coefficients(),
        generator,
        *(a.astype(np.uint32) for a in (shift, offset)),
    ]
    if guide is None:
        rest += [np.zeros(0, np.float32)] * 3
    else:
        tuning = jnp.stack([guide.log_scale, guide.drift, guide.origin.df], axis=1)
        rest += [part.astype(np.float32) for part in (guide.shift, guide.origin.rows, tuning)]
    results = row_results(floats, order > 0)
    if one_group and order < 2:  # the copies of its matrix are then never made
        floats = floats[0][:1], *floats[1:]
    arrays = [*_arrays(floats, flags), *rest, jnp.asarray(plans, np.int32)]
    return run(law, arrays, results, num_points=num_points, guided=guide is not None, order=order)


def orders(law: str, num_points: int, one_group: bool) -> Orders:
    """The terms' log values with two derivatives, from `Floats` and constants.

    The constants are the `Flags`, and the guide, shift, offset and plans of a `Rule`.
    """
    evaluate = functools.partial(_evaluate, law, num_points, one_group)

    def gradient(floats: Floats, constants: tuple) -> tuple[Array, tuple]:
        values, *slopes = evaluate(1, floats, constants)
        return values, tuple(slopes)

    def curvature(floats: Floats, constants: tuple, direction: Floats) -> tuple:
        paired = tuple(jnp.stack(pair, axis=-1) for pair in zip(floats, direction, strict=True))
        return tuple(slopes[..., 1] for slopes in evaluate(2, paired, constants)[1:])

    return Orders(lambda *arguments: evaluate(0, *arguments)[0], gradient, curvature)
