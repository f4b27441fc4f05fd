import os

import pytest

from testbed import needs
from tests.cluster.harness import Cluster, Site

_FAILED = pytest.StashKey[bool]()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    item.stash[_FAILED] = item.stash.get(_FAILED, False) or report.failed
    return report


@pytest.fixture(scope="session")
def cluster():
    if "FRESHFRAME_TEST_KUBECONFIG" not in os.environ:
        needs.missing("needs hack/cluster/test.sh, or a cluster in FRESHFRAME_TEST_KUBECONFIG")
    with Cluster() as cluster:
        cluster.install()
        yield cluster


@pytest.fixture
def site(cluster, request):
    with Site(cluster) as site:
        yield site
        if request.node.stash[_FAILED]:
            print(site.describe())
