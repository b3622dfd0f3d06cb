"""Every tunable of the cycle, with its reason. Times are in seconds."""

from hesrpt.model.durations import DAY, HOUR, MINUTE
from hesrpt.model.pool import DEFAULT_START_TIMEOUT

# Watches run late, and pods can still appear after the grow that asked for them is undone. So a
# grow's room stays reserved until its pods are seen, or for this long.
EXPECTATION_TIMEOUT = 15.0
# A shrink first lets the last grow's pods show up, which is quicker than waiting out the above.
GROW_SETTLING = 2.0
# Room usually frees all at once, so a job waits this long for the rest before it takes a part.
PARTIAL_GROW_DELAY = 2.0
# A job and its target are usually applied or deleted together, and either's watch can tell first.
TARGET_GRACE = 2.0

# A stale write means that the cache is behind, and it soon catches up.
STALE_RETRY = 1.0
# Each is a first and a longest delay. Retries that resize other jobs must become rare.
REJECTION_BACKOFF = (5.0, 15 * MINUTE)
STALL_BACKOFF = (MINUTE, 15 * MINUTE)
CONTEST_BACKOFF = (MINUTE, 30 * MINUTE)
# One reset of a count may be a person. This many, each within the hour, is a controller.
RESETS_BEFORE_YIELDING, RESET_MEMORY = 3, 60 * MINUTE
# People work through kubectl, so it takes more of its resets to show that a script is behind them.
RESETS_BY_KUBECTL = 10
# A reset this close to an edit of the job's spec is a whole manifest being applied.
APPLIED_TOGETHER = 10.0
# How often counts are chosen again, after constraints were broken or pods did not land. One or two
# rounds are usual, and a decision that has used them all is still valid.
CHOOSING_ROUNDS, FITTING_ROUNDS = 4, 3
# Each round of filling idle slots may leave this much more of a large pool to the next decision.
NEGLIGIBLE_SHARE = 0.002
# Among more jobs than this, a greedy choice of counts is nearly as good, and far quicker.
MOST_JOBS_SOLVED_EXACTLY = 200
# A plan may try this many packings, over the square of its number of jobs, but at most the second
# figure. A large pool needs fewer: whatever one decision leaves undone, the next will soon see.
PACKING_BUDGET, MOST_PACKINGS = 300_000, 300
# Pods are created and scheduled in seconds, unless their controller is behind with other jobs.
PLACEMENT_TIMEOUT, BUSY_CONTROLLER_TIMEOUT = 30.0, 5 * MINUTE
# A hold counts from when a job's pods are ready, or at the latest from this long after its resize.
READINESS_TIMEOUT = DEFAULT_START_TIMEOUT
# Retries take at most this part of a pool at a time, or else one job's.
RETRY_SHARE = 0.25
# A retry waits for pods to stop twice. In the end, rounds are at least this many such waits apart.
STOPS_BETWEEN_RETRIES = 20
# The Job controller waits up to 10 min to replace failed pods, even those that a node rejected.
REPLACEMENT_TIMEOUT = 11 * MINUTE
# A sidecar that is told of its program's end stops within this long, and its pod ends as usual.
SIDECAR_GRACE = 20.0
# The kubelet tries a pull or a start again after 10 s, and a fault that passes is over by then.
SICKNESS_TIMEOUT = 25.0
# Kueue admits a count within a second or two if there is quota for it.
QUOTA_TIMEOUT = 5.0
# A pod that crashes may be ready for a moment each time, so it has recovered only after this long.
RECOVERY_TIME = MINUTE
# Pods that have not gone this long after a shrink are stuck or slow, and nobody waits for them.
LINGERING_AFTER = 2 * MINUTE
# The pods' own grace period is added to that, but only up to this, since their owner chooses it.
LONGEST_GRACE = HOUR
# The most that saving on demand is taken to add to the pause of a resize.
LONGEST_SAVE = 15 * MINUTE

# Pods that no job manages are given room at most this often, so that a burst shares its shrinks.
ROUND_GAP = 15.0
# The first and longest waits of such a pod that has not taken its room, and of its namespace.
OTHER_POD_BACKOFF, NAMESPACE_BACKOFF = (10 * MINUTE, 6 * HOUR), (MINUTE, HOUR)
# Pods are a stream once their room was needed again this soon, this many times in a row.
STREAM_GAP, REGRETS_IN_A_STREAM = 10 * MINUTE, 2
# Once a stream's room has been idle this long, the gap is probably worth a parked job's start.
LONG_GAP = MINUTE

# A rented pool's nodes are overdue after this many times their expected delay.
DELAYS_BEFORE_OVERDUE = 3
# cluster-autoscaler removes a node after 10 idle minutes. One that is there after this is staying.
DEPARTURE_TIMEOUT = 15 * MINUTE
# After that, no job is moved to empty it again for this long.
STAYERS_MEMORY = 6 * HOUR
# A job of which only some pods fail keeps its nodes through this many stalls. That outlasts the
# 5 min for which Kubernetes leaves the pods of a dead node in place.
STALLS_ON_RENTED_NODES = 3
# The first and longest waits before a node is rented to retry pods that failed to start.
RENTED_RETRY_BACKOFF = (HOUR, DAY)

# A job just past its size is probably about to end, so it keeps its rank for this much more.
OVERRUN_GRACE = 0.1
# After that the job's size is taken to be this many times its work, as sizes are heavy-tailed.
OVERRUN_GROWTH = 3.0
# How long a job that has reported 1 is left exactly as it is. Large models take minutes to save.
SAVING_TIME = 30 * MINUTE
# Silence is this many of a job's longest recent gaps, so that an evaluation is not called a hang.
GAPS_IN_A_SILENCE, SHORTEST_SILENCE, GAP_FADING = 5, 2 * MINUTE, 0.95
# Reports are frequent, so they cause a decision only once they have moved the time left by 10%.
MATERIAL_DRIFT = 0.1
# A smaller gain says too little about a job's size. One this many times too large is a checkpoint.
LEAST_TELLING_GAIN, MOST_CREDIBLE_JUMP = 0.01, 30
# A job whose work came this close to its size, or within one pause of it, declared accurately.
ACCURACY = 0.15
# A job that had run for longer than this when adopted does not tell how long its kind take.
LATE_ADOPTION = MINUTE
# When a job succeeds, this many of its user's other jobs learn from it. The rest catch up later.
BELIEFS_REVISED = 16

# New workers can take this long to join after their pods are ready, while the old ones carry on.
JOINING_TIME = 10 * MINUTE
# A success is flagged if the job's last report, plus this many times the work counted since, is
# below NEARLY_DONE. A lone report that is below the last figure is too early to judge by.
SPEED_ALLOWANCE, NEARLY_DONE, LEAST_REPORT_JUDGED = 1.5, 0.9, 0.05

# One or two runs cut before their first save are bad luck. After this many the job is left to save.
FRUITLESS_RUNS_BEFORE_HELP = 3
# Jobs that are being left to save take at most this part of a pool, so short jobs still find room.
HEADWAY_SHARE = 0.5

# A turn is this part of maxWait, or longer, so that the pause of starting is a small part of it.
TURNS_IN_MAX_WAIT, PAUSES_IN_A_TURN = 12, 10
# A job gets no early turn to check its size unless it comes this many times sooner than maxWait.
CHECKS_IN_MAX_WAIT = 4
# Behind a backlog, and while turns take their whole share, the end of one calls for no decision
# until this part of a turn has passed since the last. By then a departure has usually caused one.
TURN_SLACK = 1 / 6

# What a team lent yesterday should count for little, and what it lent this morning for much.
LAG_HALF_LIFE = 12 * HOUR
# However small maxLag is, teams that must take the same slots in turn swap no faster than this.
LEAST_TIME_OWED = 15 * MINUTE

# A forecast of n jobs costs about n * n. Each cycle may spend this on routing, and then estimates.
ROUTING_BUDGET = 200
# Routing holds up the cycle, so its forecasts follow only this many holds that run into each other.
MOST_TURNS_ROUTED = 20
# To slowdown alone, delaying a huge job is free. In routing no job counts as longer than this.
LONGEST_ROUTED = 4 * HOUR
# A parked job moves only to a pool that costs at most this part of staying, and at most this often.
REROUTING_GAIN, REROUTING_GAP = 0.9, 5 * MINUTE
# Each round of decisions has this many waiting jobs routed again. All are tried on a pool's idle
# slots, or only the second number if the pool's own waiting jobs could not use those.
REROUTED_IN_ROTATION, TRIED_ON_SCRAPS = 2, 8
# One cycle routes at most this many jobs again, and the rest follow at this pace.
MOST_REROUTED_AT_ONCE, REROUTING_PACE = 100, 1.0

# A pool is forecast once it has been still for the first time, or busy for the second.
FORECAST_STILLNESS, LONGEST_FORECAST_DELAY = 0.5, 10.0
# All of a backlog is forecast at most once in this long for each job: about 0.1% of a core.
BACKLOG_FORECAST_GAP = 0.3
# A job of years would otherwise take thousands of turns to foresee.
MOST_TURNS_FORECAST = 300
# Beyond this a date says nothing, and soon cannot be written.
MAX_FORECAST = 36500 * DAY
# How often the range that is given for a finish should hold the real one. Half of the misses on
# either side are allowed to the job's size, and half to what other jobs do.
RANGE_COVERAGE = 0.8
SIZE_TAIL = (1 - RANGE_COVERAGE) / 4
# Each arrival moves every forecast a little, so a forecast must move by both to be rewritten.
MATERIAL_SHIFT, MATERIAL_SHIFT_SECONDS = 0.02, 1.0

# Changes this close together are one burst, and get one cycle, though never later than this.
BURST_GAP, LONGEST_BATCH = 0.1, 1.0
# The loop comes round this often when idle, and /healthz fails if it has not for this long.
HEARTBEAT, STUCK_AFTER = 1.0, 120.0
# A cycle that raised will probably do so again, and must not fill the log.
RETRY_AFTER_BUG = 5.0
# /healthz fails once every cycle has raised for this long, since a fresh process may do better.
FAILING_AFTER = 30.0
# A job that made a cycle raise is tried again at once when edited. Other changes, such as those of
# its pods, come all the time, so they wait for this first delay, which doubles up to the second.
SET_ASIDE_BACKOFF = (RETRY_AFTER_BUG, 5 * MINUTE)

# A job's usage is noted on these marks of the clock, which is the only write of an idle operator.
USAGE_INTERVAL = HOUR
