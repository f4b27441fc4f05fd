"""The labels and annotations that the operator writes and reads."""

from enum import StrEnum

from freshframe.resources import GROUP

MANAGED_BY = "app.kubernetes.io/managed-by"
MANAGER = "freshframe"
MANAGED = f"{MANAGED_BY}={MANAGER}"
COMPONENT = "app.kubernetes.io/component"
STREAM = f"{GROUP}/stream"
WORKER = f"{GROUP}/worker"
"""A worker's own name, by which the stream's Service selects exactly one."""
LEADER = f"{GROUP}/leader"
"""On the operator pod that holds the Lease, by which the chart's Services select it."""
OPERATOR = f"app.kubernetes.io/name=freshframe,{COMPONENT} in (operator,standby)"

NODE_BANDWIDTH = f"{GROUP}/bandwidth"
INGRESS_BANDWIDTH = "kubernetes.io/ingress-bandwidth"
PLANNED_NODE = f"{GROUP}/node"
PREFERRED_NODE = f"{GROUP}/prefers"
"""On an agent: the node that it was made for."""
AVOIDS = f"{GROUP}/avoids"
"""On an agent: the nodes that its affinity excludes."""
PROVIDER = f"{GROUP}/provider"
"""On a worker with an accelerator: its execution provider."""
REVISION = f"{GROUP}/revision"
"""A digest of all in a pod that cannot change in place."""
SANDBOX = f"{GROUP}/sandbox"
"""The network sandbox that a worker had before it was first given a bandwidth."""
TOKENS = f"{GROUP}/tokens"
"""On a stream's Service: the name of the Secret with its tokens."""


class Component(StrEnum):
    WORKER = "worker"
    AGENT = "agent"
