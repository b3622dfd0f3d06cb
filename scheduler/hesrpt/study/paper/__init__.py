"""The experiments of Berg, Vesilo and Harchol-Balter's heSRPT paper, in its own fluid model.

Offline, 500 jobs with Pareto(.8) sizes start together on 1,000,000 nodes. Online, 1,000 jobs with
Pareto(1.5) sizes arrive as a Poisson process at 10,000 nodes. Each point is the median of five
seeds. A rough figure in the paper counts as reproduced within 10%, and "poorly" is taken as 30%
worse.

Where the paper leaves a choice, it is made so:

- Load is the arrival rate times the mean size, over N^p. At 1, a policy that runs one job at a time
  can just keep up; policies that share can carry more, the lower p is. In overload the ratios
  depend on the number of jobs.
- The three jobs of the example have sizes 2, 3 and 5, which give the paper's finish times.
- The least Pareto size is 1.
- Adaptive-heSRPT weighs a job by 1 over its whole size, and jobs finish in rising order of
  remaining size over weight.
- HELL's ratio is k^(2p-1) over the remaining size. So each job gets one node for p below .5, and
  otherwise the smallest gets all.
- KNEE takes whole-node knees from the remaining size, smallest first. Its threshold is searched by
  powers of ten of the knee, then to an eighth of one, for each seed and objective.
- Nodes that HELL or KNEE do not hand out stay idle.
"""
