"""The Kubernetes runtime, and the operator process around it.

A pass reads a `snapshot`, derives `writes` from it and the controller's orders with no I/O, and
sends them. Informers keep the snapshot current, so a pass reads nothing from the API server.
"""
