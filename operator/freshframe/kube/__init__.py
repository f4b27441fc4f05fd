"""The Kubernetes runtime, and the operator process around it.

A pass reads a `snapshot`, derives `writes` from it and the controller's orders with no I/O, and
sends them. Watches only wake the controller; the truth always comes from a LIST.
"""
