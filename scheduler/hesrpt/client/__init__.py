"""What users do with their jobs, from Python and from the commands alike.

`client.py` has `hesrpt.Client`, and `public.py` lists the other names that `hesrpt` offers. A
submission goes from `options.py` (the keywords) through `request.py` (checked, with `sweeps.py` and
`snapshot.py`) to `submission.py` (the cluster). The writes themselves are in backends/kube/user.

This file imports nothing, so that a command can use one light module without loading kubernetes.
"""
