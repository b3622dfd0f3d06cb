"""From what jobs have been seen to do, to their sizes and curves. NumPy, with no I/O or clock."""
