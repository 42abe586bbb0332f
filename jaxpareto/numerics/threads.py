"""Another path to `jaxpareto.runtime.threads`, which a released manual showed."""

from jaxpareto.runtime.threads import in_background, map_threads, one_blas_thread  # noqa: F401
