"""Walking over many small problems in chunks, on one device or on the devices of a mesh."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxpareto.common.types import Numbers, PyTree
from jaxpareto.runtime.compiling import precisely


def pad_rows(array: Numbers, coarse: int = 1024) -> np.ndarray:
    """Append rows of zeros, so that tables of similar length share a compilation.

    The length becomes a power of two up to `coarse`, and beyond it grows by an eighth at most.
    """
    power = 1 << max(len(array) - 1, 31).bit_length()
    step = power if power <= coarse else power // 16
    length = -(-max(len(array), 1) // step) * step
    return np.pad(array, [(0, length - len(array))] + [(0, 0)] * (array.ndim - 1))


def chunk_length(numbers_per_row: int) -> int:
    """Rows in a chunk, a power of two: within cache on a CPU, enough to fill any other device."""
    budget = 2**18 if jax.default_backend() == "cpu" else 2**26
    return 1 << max(budget // numbers_per_row, 1).bit_length() - 1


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
    chunk: int,
    mesh: Mesh | None = None,
    live: Callable[[PyTree], Array] | None = None,
) -> PyTree:
    """Apply `function(shared, chunk of rows)` to all `rows`, and join its results row by row.

    The last chunk is filled with rows of zeros. Chunks are dealt to the devices in turn, which
    balances the work when the rows are sorted by cost. A chunk in which `live(chunk)` marks no row
    is padding, and gives zeros at no cost.
    """
    count = len(jax.tree.leaves(rows)[0])
    devices = 1 if mesh is None else mesh.size
    chunk = min(chunk, -(-count // devices))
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
        return lax.map(lambda part: one(shared, part), chunks)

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


def with_eager_gradient(
    function: Callable[[PyTree, PyTree], Array],
) -> Callable[[PyTree, PyTree], Array]:
    """Make `function(inputs, constants)` finish its backward pass at once.

    It must return one number for each row of its inputs, which depends on that row alone. Inside
    a loop over chunks, reverse mode then keeps one gradient a row in place of all intermediates,
    and forward mode costs one pass however many tangents there are.
    """
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    @precisely
    def rule(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        values, pull_back = jax.vjp(lambda inputs: function(inputs, primals[1]), primals[0])
        (gradient,) = pull_back(jnp.ones_like(values))
        products = jax.tree.map(
            lambda a, b: jnp.sum(a * b, axis=range(1, a.ndim)), gradient, tangents[0]
        )
        return values, jax.tree.reduce(jnp.add, products)

    return wrapped
