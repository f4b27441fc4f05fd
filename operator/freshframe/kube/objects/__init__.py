"""Kubernetes' objects in our terms, parsed and built. No I/O."""
