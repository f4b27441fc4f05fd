"""When to replace a crashed pod.

The kubelet's back-off reaches 20 s by the third crash, where a new pod serves in a few. So the
first crashes get a new pod at once. One that keeps failing gets them ever more rarely, and is left
to the kubelet in between, with its log there to read.
"""

from dataclasses import dataclass, field

from freshframe.kube.objects.pods import Pod

_DELAYS_SECONDS = (0, 0, 0, 15, 30, 60, 120, 300)
_FORGET_SECONDS = 600


@dataclass
class _CrashRecord:
    replaced: list[str] = field(default_factory=list)
    last_time: float = 0


class Crashes:
    def __init__(self) -> None:
        self._records: dict[tuple[str, str], _CrashRecord] = {}

    def condemns(self, pod: Pod, now: float) -> bool:
        """Whether to replace the pod. Once true of it, this stays true."""
        key = pod.owner_uid, pod.component
        record = self._records.get(key, _CrashRecord())
        if pod.name in record.replaced:
            return True
        delay = _DELAYS_SECONDS[min(len(record.replaced), len(_DELAYS_SECONDS) - 1)]
        if not pod.crashed or (delay and now < record.last_time + delay):
            return False
        self._records[key] = _CrashRecord(
            [*record.replaced[-len(_DELAYS_SECONDS) :], pod.name], now
        )
        return True

    def forget_old(self, now: float) -> None:
        self._records = {
            key: record
            for key, record in self._records.items()
            if now < record.last_time + _FORGET_SECONDS
        }
