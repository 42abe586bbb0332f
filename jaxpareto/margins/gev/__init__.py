"""Generalized extreme value laws of block maxima."""

from jaxpareto.aliases import forwarding

__getattr__ = forwarding("margins.gev")
