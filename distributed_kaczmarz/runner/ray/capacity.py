"""What the nodes of a Ray cluster can take, kept up to date as they join and leave."""

import time

from ...errors import InputError
from ...machine import require_memory, size_text
from ..progress import say
from .internals import largest_launchable

_REFRESH_SECONDS = 1.0
_SPARE_TASKS = 4
_ABOUT_EQUAL = 0.9  # Ray offers what was free when a node started, so equal machines differ a little
_AUTOSCALED = "ray.io/node-group"  # the label that `ray up` and KubeRay give their nodes
STORE_SHARE = 0.4  # of Ray's object store, for instances that wait
CUT_OFF = (
    "The Ray node that this run was attached to has died, so no trial can come back. "
    "The finished trials are saved. Run the job again to resume."
)


def window(cpus: int) -> int:
    """Tasks to keep in flight. Those that wait keep cores busy, and make an autoscaler add nodes."""
    return 2 * cpus + _SPARE_TASKS


class Capacity:
    def __init__(self, largest_instance: int) -> None:
        self._unchecked = largest_instance
        self._refreshed = -_REFRESH_SECONDS
        self.cpus = 0
        self.largest_nodes: list[str] = []  # the ids of those with about the most memory
        self.largest_node = 0  # in bytes, as are the next two
        self.largest_shared = 0
        self.all_shared = 0

    def refresh(self) -> None:
        import ray  # only here, since a dry run reads the limits above

        if time.monotonic() - self._refreshed < _REFRESH_SECONDS:
            return
        first, self._refreshed = self._refreshed < 0, time.monotonic()
        alive = [node for node in ray.nodes() if node["Alive"]]
        if ray.get_runtime_context().get_node_id() not in {node["NodeID"] for node in alive}:
            raise InputError(CUT_OFF)
        working = {node["NodeID"]: node["Resources"] for node in alive if node["Resources"].get("CPU")}
        nodes = list(working.values())
        stores = [int(STORE_SHARE * node.get("object_store_memory", 0)) for node in nodes]
        self.cpus = int(sum(node["CPU"] for node in nodes))
        self.largest_shared, self.all_shared = min(stores, default=0), sum(stores)
        if nodes:  # an autoscaling cluster may begin with none
            self.largest_node = int(max(node.get("memory", 0) for node in nodes)) >> 20 << 20
        enough = _ABOUT_EQUAL * self.largest_node
        self.largest_nodes = [name for name, node in working.items() if node.get("memory", 0) >= enough]
        if first and not nodes:
            say("Waiting for a node with CPUs to join.")
        if (first or nodes) and self._unchecked > self.largest_node:
            self._check_growth(any(_AUTOSCALED in node.get("Labels", ()) for node in alive))
        if nodes:
            self._unchecked = 0  # a large node that leaves may well be replaced

    def _check_growth(self, labelled: bool) -> None:
        """Refuse the job, unless a node may yet come that holds its largest instance."""
        import ray

        launchable = largest_launchable(ray.get_runtime_context().gcs_address)
        if launchable is not None:
            require_memory(self._unchecked, launchable, "the autoscaler's largest kind of node offers")
        if not self.cpus:
            return
        if launchable is None and not labelled:
            require_memory(self._unchecked, self.largest_node, "Ray's largest node offers")
        say(
            f"The largest instance needs {size_text(self._unchecked)}, and the largest node so far offers "
            f"{size_text(self.largest_node)}. It waits for the autoscaler to start a larger one."
        )
