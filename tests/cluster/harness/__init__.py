"""Drives a cluster as a user would. Plain Python, so that benchmarks can use it too."""

from tests.cluster.harness.cluster import Cluster
from tests.cluster.harness.results import ResultLog
from tests.cluster.harness.site import Site, Stream
from tests.cluster.harness.waiting import eventually

__all__ = ["Cluster", "ResultLog", "Site", "Stream", "eventually"]
