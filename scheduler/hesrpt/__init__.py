"""Share a pool of nodes between resizable jobs so as to minimise mean slowdown."""

__version__ = "0.1.0"
