"""The kinds of bad input that a program may want to tell from the rest."""

from hesrpt.model.errors import InputError


class JobNotFoundError(InputError):
    """No job has that name, or none matches that selector or family."""


class AlreadyExistsError(InputError):
    """A job, or another object that the submission needs, has that name already."""
