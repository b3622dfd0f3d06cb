"""Which jobs count as runs of the same thing, and so learn from each other's history.

A workload's family is its name, less any endings that look like a number, a time or a hash,
together with its image's repository. So `train-17` and `train-18` of one image are a family.
"""

import re

# The parts of a name that tell one run from the next.
_RUN_SPECIFIC = re.compile(
    r"""(run|try|seed|trial|v|r)?[0-9]+
    | [0-9]+t[0-9]+z?                       # a time
    | [bcdfghjklmnpqrstvwxz2456789]{5,10}   # what generateName adds
    | (?=.*[0-9])[0-9a-f]{6,}               # a hash
    | (?=.*[0-9][a-z]+[0-9]|.*[0-9][a-z]{2})[a-z0-9]{8}  # what Airflow adds
    """,
    re.VERBOSE,
)
_LONGEST_IMAGE = 128


def family_of(name: str, image: str, generate_name: str = "") -> str:
    """The family of an unlabelled workload. The image's tag is left out: it is often a commit."""
    parts = re.split(r"[-.]", generate_name.rstrip("-.") or name)
    while len(parts) > 1 and _RUN_SPECIFIC.fullmatch(parts[-1]):
        parts.pop()
    repository = re.sub(r":[^/]*$", "", image.partition("@")[0])
    return f"{'-'.join(parts)} {repository[-_LONGEST_IMAGE:]}".rstrip()
