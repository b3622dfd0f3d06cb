from tests.e2e.rig.turnover import lasting_series, pass_through


def test_series_return_to_their_baseline_after_jobs_have_passed_through(cluster, operator):
    cluster.add_nodes(4)
    with cluster.plane.frozen("kube-controller-manager"):
        pass_through(cluster, operator, ["first"])
        baseline = lasting_series(operator)

        height = pass_through(cluster, operator, [f"job-{number}" for number in range(150)])

    assert height > baseline + 150
    assert lasting_series(operator) == baseline
    assert operator.metric("hesrpt_slowdown_count") == 151
