from hypothesis import given
from hypothesis import strategies as st

from freshframe.control.runtime import Order, Stream, Worker
from freshframe.kube.objects import labels
from freshframe.kube.objects.pods import read_pod
from freshframe.kube.objects.quantities import Cpu, amount
from freshframe.kube.reading.inventory import Owned
from freshframe.kube.reading.nodes import measure_capacity
from freshframe.kube.reading.snapshot import read_service
from freshframe.kube.writing.writes import Pass
from freshframe_inference.protocol import Setting
from tests.kube.objects import children, machine, running, worker

TARGET = Worker("gate-worker-1", "a", None)


def settled(name="gate", millis=100, generation=2, **options):
    built = children(name)
    pod = worker(built, millis, **options)
    pod["metadata"]["annotations"][labels.INGRESS_BANDWIDTH] = "6M"
    pod["metadata"]["generation"], pod["status"]["observedGeneration"] = generation, 2
    pods = [read_pod(pod), read_pod(running(built.agent("1"), "elsewhere"))]
    service = read_service(built.service(pods[0].name))
    return Owned(built.stream, built, service, pods, frozenset(pod.name for pod in pods))


def order(owned, millis=100, bandwidth_bps=2_000_000, node="a", **fields):
    setting = Setting(
        model="m", resolution=64, policy="FCFS", cpu_millis=millis, bandwidth_bps=bandwidth_bps
    )
    target = Worker(owned.pods[0].name, "a", None) if owned.pods else None
    fields = {"target": target, "serving": target, "warm": bool(target)} | fields
    return Order(Stream(owned.children.stream), node, setting, **fields)


def writes(*pairs):
    """Of one pass, on two nodes of 1000m."""
    pods = [pod for owned, _ in pairs for pod in owned.pods]
    capacity = measure_capacity([machine("a"), machine("b")], pods, [], [], 0)
    this_pass = Pass([each for _, each in pairs], capacity, lambda: "2")
    return [write for owned, each in pairs for write in this_pass.writes(each, owned)]


def calls(*pairs):
    return [f"{w.method} {w.path.removeprefix('/api/v1/namespaces/site/')}" for w in writes(*pairs)]


def cpu_of(write):
    resources = write.body["spec"]["containers"][0]["resources"]
    return Cpu(*(amount(resources[bound]["cpu"], 1000) for bound in ("requests", "limits")))


def test_a_steady_plan_writes_nothing():
    owned = settled()
    assert calls((owned, order(owned, millis=104))) == []


def test_a_new_stream_gets_its_address_before_its_pods_and_cpu_to_start_with():
    owned = Owned(children().stream, children(), None, [], frozenset())
    pair = owned, order(owned, 50)
    assert calls(pair) == ["POST secrets", "POST services", "POST pods", "POST pods"]
    assert [write.vital for write in writes(pair)] == [True, True, False, False]
    start = writes(pair)[-1]
    assert (cpu_of(start), cpu_of(start.if_forbidden)) == (Cpu(400, 1000), Cpu(50, 50))


def test_a_worker_keeps_its_loan_only_while_it_starts():
    owned = settled(millis=400)
    for starting, request in ((True, 400), (False, 50)):
        resize, *_ = writes((owned, order(owned, 50, warm=False, starting=starting)))
        assert cpu_of(resize) == Cpu(request, 1000)


def test_new_shares_are_patched_in_place():
    owned = settled()
    resize, annotate = writes((owned, order(owned, 300, bandwidth_bps=1)))
    assert resize.path.endswith("/gate-worker-1/resize")
    assert cpu_of(resize) == Cpu(300, 300)
    assert annotate.body["metadata"]["annotations"][labels.INGRESS_BANDWIDTH] == "750k"


def test_the_service_is_led_away_before_the_old_worker_is_deleted():
    owned, new = settled(), Worker("gate-worker-2", "b", None)
    moved = order(owned, node="b", target=new, serving=new, retire=(TARGET,))
    assert calls((owned, moved))[:2] == ["PATCH services/gate", "DELETE pods/gate-worker-1"]


def test_a_waiting_stream_has_no_pods():
    owned = settled()
    waiting = Order(Stream(owned.children.stream))
    assert calls((owned, waiting)) == ["DELETE pods/gate-worker-1", "DELETE pods/gate-agent-1"]


def test_a_plan_that_no_longer_fits_keeps_its_limits_and_yields_its_requests():
    one, two = settled("one", 600), settled("two", 400)
    resizes = writes((one, order(one, 1200)), (two, order(two, 800)))
    assert list(map(cpu_of, resizes)) == [Cpu(600, 1200), Cpu(400, 800)]


_SHARES = st.lists(st.integers(1, 100), min_size=4, max_size=4).map(
    lambda parts: [10 + 10 * (96 * part // sum(parts)) for part in parts]
)


@given(before=_SHARES, after=_SHARES)
def test_on_a_full_node_no_resize_asks_for_cpu_that_is_still_held(before, after):
    requests = before
    for _ in range(2):  # shrink, then grow
        streams = [settled(f"s{n}", millis) for n, millis in enumerate(requests)]
        pairs = [(each, order(each, millis)) for each, millis in zip(streams, after, strict=True)]
        resized = {write.path.split("/")[-2]: cpu_of(write) for write in writes(*pairs)}
        asked = [resized.get(each.pods[0].name, each.pods[0].cpu) for each in streams]
        assert [cpu.limit_millis for cpu in asked] == after
        held, requests = requests, [cpu.request_millis for cpu in asked]
        assert sum(map(max, held, requests)) <= 1000
    assert requests == after


def test_a_share_is_applied_only_once_the_kubelet_says_so():
    def reason(owned):
        this_pass = Pass([], measure_capacity([], [], [], [], 0), str)
        return this_pass.goal(order(owned), owned).progress(owned).reason

    assert reason(settled()) == "Applied"
    assert reason(settled(in_force=Cpu(400, 100))) == "Resizing"
    assert reason(settled(generation=3)) == "Resizing"
    assert reason(settled(state={"waiting": {"reason": "ErrImagePull"}})) == "ImagePullFailed"
