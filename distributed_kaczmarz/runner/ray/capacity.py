"""Track what the nodes of a Ray cluster can take, as they join and leave.

Ray lets a task wait for ever if it asks for more memory than any node has. So a job is refused here if its
largest instance fits no node, unless an autoscaler may yet start one that is large enough.

Ray is imported only within methods, since a dry run reads this module's limits and needs no Ray.
"""

import time

from ...errors import InputError
from ...machine import require_memory, size_text
from ..progress import say
from .internals import largest_launchable

MEBIBYTE = 1 << 20
SHARED_INSTANCE_FRACTION = 0.4  # of each node's object store: what shared instances may fill
OWN_NODE_DIED = (
    "The Ray node that this run was attached to has died, so no trial can come back. "
    "The finished trials are saved. Run the job again to resume."
)

_REFRESH_SECONDS = 1.0
_SPARE_TASKS = 4
# A node with this fraction of the largest one's memory counts as equally large. Ray offers what was free when
# a node started, so equal machines differ a little.
_EQUAL_MEMORY_FRACTION = 0.9
_AUTOSCALER_LABEL = "ray.io/node-group"  # `ray up` and KubeRay give it to their nodes


def max_tasks_in_flight(cpus: int) -> int:
    """Return how many tasks to keep in flight. The extra ones keep cores busy, and prompt an autoscaler."""
    return 2 * cpus + _SPARE_TASKS


class Capacity:
    """The CPUs and the memory of the nodes that can run trials, as of the last `refresh`."""

    def __init__(self, largest_instance_bytes: int) -> None:
        self.cpus = 0
        self.largest_node_bytes = 0  # in whole mebibytes, as tasks ask for memory
        self.largest_nodes: list[str] = []  # the ids of those with about that much
        self.max_instance_bytes = 0  # for one shared instance, which must fit the store of any node
        self.max_shared_bytes = 0  # for all the shared instances together
        self._bytes_to_check = largest_instance_bytes  # 0 once that has been compared with real nodes
        self._refreshed_at: float | None = None

    def refresh(self) -> None:
        """Ask Ray for its nodes, at most once a second.

        Raises InputError if the driver's own node has died, or if the largest instance can never run.
        """
        import ray

        now = time.monotonic()
        if self._refreshed_at is not None and now - self._refreshed_at < _REFRESH_SECONDS:
            return
        is_first_refresh = self._refreshed_at is None
        self._refreshed_at = now

        alive = [node for node in ray.nodes() if node["Alive"]]
        if ray.get_runtime_context().get_node_id() not in {node["NodeID"] for node in alive}:
            raise InputError(OWN_NODE_DIED)
        workers = {node["NodeID"]: node["Resources"] for node in alive if node["Resources"].get("CPU")}
        self._measure(workers)

        if is_first_refresh and not workers:
            say("Waiting for a node with CPUs to join.")
        if (is_first_refresh or workers) and self._bytes_to_check > self.largest_node_bytes:
            has_autoscaler_label = any(_AUTOSCALER_LABEL in node.get("Labels", ()) for node in alive)
            self._require_larger_node_possible(has_autoscaler_label)
        if workers:
            self._bytes_to_check = 0  # never check again, as a large node that leaves may well be replaced

    def _measure(self, workers: dict[str, dict[str, float]]) -> None:
        """Update the attributes from the resources of each node that has CPUs, by its id."""
        nodes = workers.values()
        self.cpus = int(sum(node["CPU"] for node in nodes))
        store_limits = [int(SHARED_INSTANCE_FRACTION * node.get("object_store_memory", 0)) for node in nodes]
        self.max_instance_bytes = min(store_limits, default=0)
        self.max_shared_bytes = sum(store_limits)
        if workers:  # an autoscaling cluster may have none
            largest = int(max(node.get("memory", 0) for node in nodes))
            self.largest_node_bytes = largest // MEBIBYTE * MEBIBYTE
        threshold = _EQUAL_MEMORY_FRACTION * self.largest_node_bytes
        self.largest_nodes = [name for name, node in workers.items() if node.get("memory", 0) >= threshold]

    def _require_larger_node_possible(self, has_autoscaler_label: bool) -> None:
        """Refuse the job, unless a node may yet come that holds its largest instance."""
        import ray

        launchable = largest_launchable(ray.get_runtime_context().gcs_address)
        if launchable is not None:
            require_memory(self._bytes_to_check, launchable, "the autoscaler's largest kind of node offers")
        if not self.cpus:
            return  # there is no node to compare with yet
        if launchable is None and not has_autoscaler_label:  # nothing shows that the cluster can grow
            require_memory(self._bytes_to_check, self.largest_node_bytes, "Ray's largest node offers")
        say(
            f"The largest instance needs {size_text(self._bytes_to_check)}, and the largest node so far "
            f"offers {size_text(self.largest_node_bytes)}. It waits for the autoscaler to start a larger one."
        )
