"""A simulated node autoscaler, which keeps as many nodes in one pool as it is asked for.

A node is paid for from the moment that it is requested, and comes after a delay. A node that is
empty and no longer asked for goes once it has been so for a while, and is paid for until then.

`rigid` and `backfill` ask for the nodes that their jobs requested, and the other policies for those
that are worth paying for.
"""

from collections.abc import Callable

from hesrpt.backends.simulated.nodes import Nodes


class Autoscaler:
    """`at` schedules an action, and `changed` is called whenever nodes have come or gone."""

    def __init__(
        self,
        nodes: Nodes,
        delay: float,
        idle_time: float,
        at: Callable[[float, Callable[[], object]], None],
        changed: Callable[[], None],
    ) -> None:
        self._nodes, self._delay, self._idle_time = nodes, delay, idle_time
        self._at, self._changed = at, changed
        self.wanted, self.coming = nodes.count, 0
        self.stock: float = float("inf")
        """The most nodes that the cloud can supply in all."""
        # When each unneeded node will go, earliest first.
        self._departures: list[float] = []
        self._paid = 0.0
        self._paid_to: float | None = None

    def node_seconds(self, now: float) -> float:
        """What has been paid for since the first request."""
        if self._paid_to is not None:
            self._paid += (now - self._paid_to) * (self._nodes.count + self.coming)
        self._paid_to = now
        return self._paid

    def ask_for(self, nodes: int, now: float) -> None:
        self.node_seconds(now)
        self.wanted = nodes
        if (more := int(min(nodes, self.stock)) - self._nodes.count - self.coming) > 0:
            self.coming += more
            self._at(now + self._delay, lambda: self._arrive(more, now + self._delay))
        unneeded = self._unneeded()
        if unneeded > len(self._departures):
            self._departures += [now + self._idle_time] * (unneeded - len(self._departures))
            self._at(now + self._idle_time, lambda: self._depart(now + self._idle_time))
        del self._departures[unneeded:]

    def _unneeded(self) -> int:
        return max(0, min(self._nodes.count - self.wanted, self._nodes.empty))

    def _arrive(self, nodes: int, now: float) -> None:
        self.node_seconds(now)
        self.coming -= nodes
        self._nodes.add(nodes)
        self._changed()

    def _depart(self, now: float) -> None:
        due = sum(time <= now for time in self._departures)
        del self._departures[:due]
        if nodes := min(due, self._unneeded()):
            self.node_seconds(now)
            self._nodes.remove_empty(nodes)
            self._changed()
