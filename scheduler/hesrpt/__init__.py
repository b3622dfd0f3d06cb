"""Share a pool of nodes between resizable jobs so as to minimise mean slowdown."""

from hesrpt import compat

__version__ = "0.2.0"

compat.install()
