"""Margins at places with no gauge, and how wrong they may be."""
