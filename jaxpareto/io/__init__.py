"""Reading data, the example data sets, and saved fits."""

import lazy_loader

__getattr__ = lazy_loader.attach(__name__, submodules=["datasets"])[0]
