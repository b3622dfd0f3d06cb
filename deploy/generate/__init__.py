"""Writes every generated file: `make generate`, checked by `make check-generated`."""
