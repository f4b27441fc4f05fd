"""What people and their tools see of a controller: the dashboard, its API and its metrics."""

from freshframe.web.server import Access, serve

__all__ = ["Access", "serve"]
