"""Pytrees whose methods are cheap to call."""

from typing import TYPE_CHECKING

import equinox as eqx


class PlainModule(eqx.Module):
    """An Equinox module whose bound methods are ordinary ones.

    Equinox makes a pytree of a method each time that it is looked up, which takes 0.1 ms. A class
    whose methods are never passed to a transformation as arguments can do without that.
    """

    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__
