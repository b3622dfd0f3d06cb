from tests.cli.rig.fixtures import *  # noqa: F403
