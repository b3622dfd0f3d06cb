"""The command line that every benchmark shares."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter


def parser_for(docstring: str) -> ArgumentParser:
    """A parser whose --help prints the benchmark's docstring, which has its method."""
    return ArgumentParser(description=docstring, formatter_class=RawDescriptionHelpFormatter)
