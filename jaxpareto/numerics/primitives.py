"""Another path to `jaxpareto.runtime.primitives`, which a released manual showed."""

from jaxpareto.runtime.primitives import primitive  # noqa: F401
