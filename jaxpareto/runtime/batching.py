"""Walking over many small problems in chunks, on one device or on the devices of a mesh."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxpareto.common.types import Numbers, PyTree
from jaxpareto.runtime.platforms import candidates, is_accelerator, per_platform, targeting

#: The most numbers that `map_terms` works on at once.
SIDE_BY_SIDE = 2**18


def round_length(length: int, coarse: int) -> int:
    """`length`, raised to a power of two up to `coarse`, and beyond it by an eighth at most."""
    power = 1 << max(length - 1, 31).bit_length()
    step = power if power <= coarse else power // 16
    return -(-max(length, 1) // step) * step


def resized(array: Numbers, length: int) -> Numbers:
    """The first `length` rows, with rows of zeros for any that are lacking."""
    if length == len(array):
        return array
    extra = max(length - len(array), 0)
    return np.pad(np.asarray(array)[:length], [(0, extra)] + [(0, 0)] * (array.ndim - 1))


def pad_rows(array: Numbers, coarse: int = 1024) -> Numbers:
    """Append rows of zeros, so that tables of similar length share a compilation."""
    return resized(array, round_length(len(array), coarse))


def chunk_length(numbers_per_row: int) -> int:
    """Rows in a chunk, a power of two: within cache on a CPU, enough to fill any other device."""
    budget = 2**26 if is_accelerator() else 2**18
    return 1 << max(budget // numbers_per_row, 1).bit_length() - 1


def map_terms(function: Callable, rows: PyTree, numbers_per_row: int) -> PyTree:
    """Apply `function` to each of the `rows`.

    Few are taken side by side, which makes for less code in a derivative. Many are taken in turn,
    and reverse mode works each out again, so that its memory is that of one.
    """
    if len(jax.tree.leaves(rows)[0]) * numbers_per_row <= SIDE_BY_SIDE:
        return jax.vmap(function)(rows)
    return lax.map(jax.checkpoint(function), rows)


def flat_mesh(mesh: Mesh | None) -> Mesh | None:
    """The devices of `mesh` along one axis, which is all that independent problems need."""
    if mesh is not None and not isinstance(mesh, Mesh):
        raise ValueError(
            f"mesh must be a jax.sharding.Mesh, not {type(mesh).__name__}. For all devices use "
            'jax.make_mesh((jax.device_count(),), ("devices",)).'
        )
    return None if mesh is None else Mesh(mesh.devices.ravel(), ("devices",))


def on_devices(function: Callable, shared: PyTree, split: PyTree, mesh: Mesh) -> PyTree:
    """Run `function(shared, part)` on each device, for the parts of `split` along its first axis.

    The results are stacked, and whole on every device.
    """

    def local(shared: PyTree, part: PyTree) -> PyTree:
        result = function(shared, jax.tree.map(lambda leaf: leaf[0], part))
        return jax.tree.map(lambda leaf: leaf[None], result)

    whole, parted = PartitionSpec(), PartitionSpec("devices")
    run = jax.shard_map(
        local, mesh=mesh, in_specs=(whole, parted), out_specs=parted, check_vma=False
    )
    return lax.with_sharding_constraint(run(shared, split), NamedSharding(mesh, whole))


def map_chunks(
    function: Callable,
    shared: PyTree,
    rows: PyTree,
    chunk: int | Callable[[], int],
    mesh: Mesh | None = None,
    live: Callable[[PyTree], Array] | None = None,
    forget: bool = False,
) -> PyTree:
    """Apply `function(shared, chunk of rows)` to all `rows`, and join its results row by row.

    `chunk` is the number of rows at a time, or gives it for the platform that is being traced for.
    The last chunk is filled with rows of zeros. Chunks are dealt to the devices in turn, which
    balances the work when the rows are sorted by cost. A chunk in which `live(chunk)` marks no row
    is padding, and gives zeros at no cost. With `forget`, reverse mode computes each chunk again.
    """
    count = len(jax.tree.leaves(rows)[0])
    devices = 1 if mesh is None else mesh.size
    if callable(length := chunk):
        if len({min(targeting(one, length)(), count) for one in candidates()}) > 1:
            return per_platform(
                lambda: map_chunks(function, shared, rows, length, mesh, live, forget)
            )
        length = length()
    chunk = min(length, -(-count // devices))
    if chunk == count and mesh is None:
        return function(shared, jax.tree.map(jnp.asarray, rows))
    missing = -count % (chunk * devices)

    def deal(leaf: Array) -> Array:
        leaf = jnp.pad(leaf, [(0, missing)] + [(0, 0)] * (leaf.ndim - 1))
        return leaf.reshape(
            len(leaf) // (devices * chunk), devices, chunk, *leaf.shape[1:]
        ).swapaxes(0, 1)

    def one(shared: PyTree, part: PyTree) -> PyTree:
        if live is None:
            return function(shared, part)
        work = jax.jit(function)  # traced once for both uses
        blank = jax.tree.map(jnp.zeros_like, work.eval_shape(shared, part))
        return lax.cond(live(part).any(), work, lambda *_: blank, shared, part)

    def walk(shared: PyTree, chunks: PyTree) -> PyTree:
        step = jax.checkpoint(one, prevent_cse=False) if forget else one
        return lax.map(lambda part: step(shared, part), chunks)

    dealt = jax.tree.map(deal, rows)
    if mesh is None:
        result = jax.tree.map(
            lambda leaf: leaf[None], walk(shared, jax.tree.map(lambda leaf: leaf[0], dealt))
        )
    else:
        result = on_devices(walk, shared, dealt, mesh)
    return jax.tree.map(
        lambda leaf: leaf.swapaxes(0, 1).reshape(-1, *leaf.shape[3:])[:count], result
    )
