"""Cascading blackouts in power grids: simulation, estimation and mitigation.

Example:
    >>> import gridcascade as gc
    >>> run = gc.simulate("ieee118", gc.HiddenFailure(p=0.01), cascades=1000, seed=1, workers=1)
    >>> round(run.exceedance(100).value, 2)
    0.04
"""

import lazy_loader

__version__ = "0.2.0"

# The public names are listed in __init__.pyi. Each is imported on first use, so that `--help` and
# worker processes start fast.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
