"""One level-triggered cycle, for a real cluster or a simulated one. Start at cycle.py.

cache/ remembers the jobs, estimate/ measures their work, and decide/ gives each a grant: a count of
replicas. apply.py makes the writes, report/ tells people, and runtime/ runs it all in real time.
"""
