"""The parts of launcher.py. They need only the standard library, of Python 3.8 or later."""
