"""What the operator's pods do for each other: the leader's label, and the places of model files."""

from collections import defaultdict
from collections.abc import Mapping

from freshframe.control.tokens import Keyring
from freshframe.control.view import View
from freshframe.kube.client.api import MERGE, MODELS, PODS, Api, Json, Refused
from freshframe.kube.model_store import MODEL_STORE_PORT, ModelLocation
from freshframe.kube.objects import labels
from freshframe.kube.objects.pods import http_url
from freshframe_inference.protocol import Role

_WORKERS_ASKED = 3


class Replicas:
    """`own_name` is None outside the cluster, where an operator is alone."""

    def __init__(self, api: Api, namespace: str, own_name: str | None) -> None:
        self._api = api
        self._namespace = namespace
        self._own_name = own_name

    async def claim_label(self) -> None:
        """Lead the chart's Services here. A leader that is cut off cannot give its label up."""
        for pod in await self._pods():
            name = pod["metadata"]["name"]
            value = "true" if name == self._own_name else None
            if pod["metadata"]["labels"].get(labels.LEADER) != value:
                change = {"metadata": {"labels": {labels.LEADER: value}}}
                try:
                    await self._api.write("PATCH", PODS.path(self._namespace, name), change, MERGE)
                except Refused as refusal:
                    if refusal.status != 404:  # the last leader has just ended
                        raise

    async def model_sources(
        self, view: View, keyring: Keyring
    ) -> Mapping[str, list[ModelLocation]]:
        peers = [
            http_url(pod["status"]["podIP"], MODEL_STORE_PORT)
            for pod in await self._pods()
            if pod["metadata"]["name"] != self._own_name and pod["status"].get("podIP")
        ]
        found: dict[str, list[ModelLocation]] = defaultdict(list)
        for model in (await self._api.call("GET", MODELS.path()))["items"]:
            name, source = model["metadata"]["name"], model["spec"]["source"]
            if (digest := source.get("sha256")) and source.get("url"):
                found[digest] += [ModelLocation(f"{peer}/models/{digest}?stored") for peer in peers]
                found[digest] += _workers_with(name, digest, view, keyring)
                found[digest].append(ModelLocation(source["url"], inside=False))
        return found

    async def _pods(self) -> list[Json]:
        if self._own_name is None:
            return []
        query = {"labelSelector": labels.OPERATOR}
        return list((await self._api.call("GET", PODS.path(self._namespace), query=query))["items"])


def _workers_with(model: str, digest: str, view: View, keyring: Keyring) -> list[ModelLocation]:
    sources = []
    for stream in view.streams.values():
        profile = stream.report.profile if stream.report else None
        if stream.worker_url and profile and any(o.model == model for o in profile.options):
            headers = {"Authorization": f"Bearer {keyring.token(stream.resource, Role.CONTROL)}"}
            sources.append(ModelLocation(f"{stream.worker_url}/v1/models/{digest}", headers))
            if len(sources) == _WORKERS_ASKED:
                break
    return sources
