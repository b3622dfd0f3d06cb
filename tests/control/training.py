"""What a training and its neighbours do on the bench."""

UNDECLARED = {"checkpoint_interval": None}


def keep_reporting(bench, job, every=30):
    def report():
        fraction = job.work_at(bench.now) / job.truth.size
        if job.ready and not job.outcome and (not job.report or job.report.fraction != fraction):
            bench.cluster.report(job, fraction)
        if not job.outcome:
            bench.cluster.at(bench.now + every, report)

    bench.cluster.at(bench.now + every, report)


def interrupt(bench, times, every, name="train"):
    """Parks the job for a second, after each stretch of running."""
    for _ in range(times):
        bench.run(every)
        bench.edit(name, suspend=True)
        bench.run()
        bench.edit(name, suspend=False)
        bench.run(0)
