"""--pool, --pools and --speeds: the fields that they set, and the one Job that suits every pool."""

from collections.abc import Mapping, Sequence
from typing import Any

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.manifests.accelerators import accelerator_in
from hesrpt.model.errors import InputError
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.pool import PoolSpec
from hesrpt.model.pool_choice import check_pools, parse_pools, parse_speeds


def pool_fields(options: Mapping[str, Any]) -> Json:
    """The fields of a MalleableJob's spec. One pool is `pool`, however it was given."""
    if options["pool"] and options["pools"]:
        raise InputError("pass --pool or --pools, not both; --pool may be repeated")
    flag, speeds = "--pools" if options["pools"] else "--pool", options["speeds"]
    try:
        names = parse_pools(",".join(options["pool"] or options["pools"] or [DEFAULT_POOL]))
        flag = "--speeds"
        if speeds and len(names) == 1:
            raise InputError("needs several pools, as in --pools a100,h100")
        speeds = parse_speeds(" ".join(speeds)) if speeds else ()
        check_pools(names, speeds)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    if len(names) == 1:
        return {} if names == (DEFAULT_POOL,) else {"pool": names[0]}
    if options["queue"]:
        raise InputError("--queue takes one pool, since Kueue chooses the nodes by flavor")
    return {"pools": list(names)} | ({"speeds": dict(speeds)} if speeds else {})


def common_to(pools: Sequence[PoolSpec]) -> PoolSpec:
    """What a Job for any of these pools is built from. Routing cannot change a pod's requests, so
    its slot is one that fits within each pool's. The selector and tolerations come with a route."""
    first, *others = pools
    if not others:
        return first
    shared = [name for name in first.slot if all(name in pool.slot for pool in others)]
    for pool in others:
        is_alike = accelerator_in(pool.slot) == accelerator_in(first.slot)
        if not is_alike or ((pool.slot or first.slot) and not shared):
            raise InputError(
                f"--pool: the slots of {first.name} and {pool.name} are of different resources, so "
                "one pod cannot run in both"
            )
    slot = {name: min(pool.slot[name] for pool in pools) for name in shared}
    return PoolSpec(",".join(pool.name for pool in pools), slot=slot)
