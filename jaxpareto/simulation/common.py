"""What all simulators share: checks, the split over devices, and the report of a failure."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jaxpareto.common.checks import check_count, is_concrete
from jaxpareto.common.types import Key
from jaxpareto.coordinates.sites import Sites
from jaxpareto.models.drawing import BAD_BOUND, DONE, HOPELESS, SINGULAR
from jaxpareto.models.interface import Model, check_model
from jaxpareto.numerics.randomness import Randomness, key_from, namespace_of
from jaxpareto.runtime.batching import flat_mesh, on_devices
from jaxpareto.runtime.compiling import tuned_jit, unoptimised
from jaxpareto.runtime.platforms import per_platform
from jaxpareto.runtime.primitives import without_derivative

#: The most sites in a joint draw. Its Cholesky factor needs about 32 bytes a pair of sites.
MAX_FIELD = 12_000

#: The most sites and numbers that are quicker drawn in NumPy than compiled.
HOST_SITES, HOST_NUMBERS = 200, 10**7


def check_request(
    model: Model, sites: Sites, n: int, limit: int = MAX_FIELD, given: int = 0
) -> int:
    """Check what every simulator takes, before any heavy work, and return `n`."""
    check_model(model, sites)
    if len(sites) + given > limit:
        raise ValueError(
            f"There are {len(sites) + given} sites; this simulation takes at most {limit}. Use a "
            "coarser grid or a smaller region."
        )
    return check_count("n", n)


def rejects(what: str, advice: str) -> str:
    """The `refusal` of a sampler that accepts and rejects."""
    return (
        f"{what} has no derivative. It accepts or rejects each proposal, so a derivative through "
        f"its draws would be biased. {advice}"
    )


def if_own_sampler(model: Model, what: str) -> str:
    """The `refusal` for a model whose draws are not known to move smoothly; otherwise none."""
    if model.has_smooth_draws:
        return ""
    return (
        f"{what} has no derivative for {type(model).__name__}. If its sampler makes no random "
        "choice that depends on the parameters, set has_smooth_draws = True in the class."
    )


@tuned_jit("sampler", "n", "mesh", "axis", "options")
def _draw(
    sampler: Callable,
    key: Key,
    model: Model,
    data: tuple,
    n: int,
    mesh: Mesh | None,
    axis: int,
    options: tuple,
) -> tuple[Array, Array]:
    def run(shared: tuple, key: Key) -> tuple[Array, Array]:
        count = n if mesh is None else -(-n // mesh.size)
        return per_platform(lambda: sampler(shared[0], key, *shared[1:], count, *options))

    if mesh is None:
        sample, status = run((model, *data), key)
    else:
        parts, status = on_devices(run, (model, *data), jax.random.split(key, mesh.size), mesh)
        sample = jax.lax.slice_in_dim(jnp.concatenate(list(parts), axis), 0, n, axis=axis)
        status = status.max(axis=0)
    sound = (status == DONE) & model.in_domain()
    sound = sound.reshape(sound.shape + (1,) * (sample.ndim - sound.ndim))
    return jnp.where(sound, sample, -jnp.inf), status


def _on_host(
    sampler: Callable,
    generator: np.random.Generator,
    model: Model,
    data: tuple,
    n: int,
    options: tuple,
) -> np.ndarray | None:
    """The sample in NumPy. None leaves it to the compiler, as it does a nearly singular matrix."""
    size = len(data[0])
    is_small = size <= HOST_SITES and n * size <= HOST_NUMBERS
    if not is_small or sampler.__name__ not in vars(type(model)).get("_on_host", ()):
        return None
    with unoptimised(), np.errstate(all="ignore"):
        sample, status = sampler(model, generator, *data, n, *options)
    return sample if status == DONE else None


def draw(
    sampler: Callable,
    random: Randomness,
    model: Model,
    data: tuple,
    n: int,
    *,
    mesh: Mesh | None = None,
    axis: int = 0,
    options: tuple = (),
    hopeless: str = "",
    refusal: str = "",
) -> Array:
    """Run `sampler(model, random, *data, n, *options)`, whose `data` start with the places.

    A NumPy generator as the `random` gives a NumPy array, drawn on the host if it is small.

    A failure raises if it can be seen, and otherwise fills the sample with -inf. `axis` is the
    one that counts the draws, and `hopeless` the advice for too low an acceptance rate.
    A sampler whose draws jump as its inputs move must have a `refusal`, which a derivative raises.
    """
    if isinstance(random, np.random.Generator):
        on_host = _on_host(sampler, random, model, data, n, options)
        if on_host is not None:
            return namespace_of(random).asarray(on_host)
    if refusal:
        model, data = without_derivative((model, data), refusal)
    sample, status = _draw(
        sampler, key_from(random), model, data, n, flat_mesh(mesh), axis, options
    )
    worst = np.max(np.asarray(status)) if is_concrete(status) else DONE
    if worst == SINGULAR:
        model.explain(data[0][:2000])
        raise ValueError("The model's matrix at these sites is not positive definite.")
    if worst == BAD_BOUND:
        raise ValueError(
            "The risk's function exceeded bound * max(y), or was negative or NaN, on a simulated "
            "field. The sample would be biased: correct the function or raise its bound."
        )
    if worst == HOPELESS:
        row = f" for row {np.argmax(status)} of given_y" if status.ndim else ""
        raise ValueError(f"The acceptance rate{row} is below min_acceptance. {hopeless}")
    return namespace_of(random).asarray(sample)
