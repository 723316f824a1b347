"""What the nodes of a Ray cluster can take, kept up to date as they join and leave."""

import time

from ...machine import require_memory

_REFRESH_SECONDS = 1.0
_SPARE_TASKS = 4
STORE_SHARE = 0.4  # of Ray's object store, for instances that wait


def window(cpus: int) -> int:
    """Tasks to keep in flight. Those that wait keep cores busy, and make an autoscaler add nodes."""
    return 2 * cpus + _SPARE_TASKS


class Capacity:
    def __init__(self, largest_instance: int) -> None:
        self._unchecked = largest_instance
        self._refreshed = -_REFRESH_SECONDS
        self.cpus = 0
        self.largest_node = 0  # in bytes, as are the next two
        self.largest_shared = 0
        self.all_shared = 0

    def refresh(self) -> None:
        import ray  # only here, since a dry run reads the limits above

        if time.monotonic() - self._refreshed < _REFRESH_SECONDS:
            return
        self._refreshed = time.monotonic()
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
        stores = [int(STORE_SHARE * node.get("object_store_memory", 0)) for node in nodes]
        self.cpus = int(sum(node["CPU"] for node in nodes))
        self.largest_shared, self.all_shared = min(stores, default=0), sum(stores)
        if nodes:  # an autoscaling cluster may begin with none
            self.largest_node = int(max(node.get("memory", 0) for node in nodes)) >> 20 << 20
            require_memory(self._unchecked, self.largest_node, "Ray's largest node offers")
            self._unchecked = 0  # a large node that leaves may well be replaced
