from tests.e2e.rig.pod_endings import check_that_only_crashes_use_retries


def test_only_the_programs_own_crashes_use_up_retries(cluster, operator, owner):
    check_that_only_crashes_use_retries(cluster, owner)
