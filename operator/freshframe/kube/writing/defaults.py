"""Installs the default pool and the built-in models.

A chart cannot create a custom resource in the same pass as its definition, so the operator does.
Server-side apply touches only the fields given here, and leaves users' own edits alone.
"""

import logging

from freshframe.kube.client.api import APPLY, MODELS, POOLS, Api, Json, Refused
from freshframe.kube.objects import labels
from freshframe.resources import API_VERSION
from freshframe.resources.catalogue import CATALOGUE

log = logging.getLogger(__name__)


async def install_catalogue(api: Api) -> None:
    for name, model in CATALOGUE.items():
        try:
            await _apply(api, MODELS.path(None, name), model.to_dict(), force=False)
        except Refused as refusal:
            if refusal.status != 409:
                raise
            log.info("the model %s was edited, and is left as it is", name)


async def install_default_pool(api: Api, spec: Json) -> None:
    """The fields that the chart's values name win over edits, as they would in a template."""
    pool = {
        "apiVersion": API_VERSION,
        "kind": "EdgePool",
        "metadata": {"name": "default"},
        "spec": spec,
    }
    await _apply(api, POOLS.path(None, "default"), pool, force=True)


async def _apply(api: Api, path: str, resource: Json, force: bool) -> None:
    query = {"fieldManager": f"{labels.MANAGER}-defaults", "force": str(force).lower()}
    await api.call("PATCH", path, resource, query=query, content_type=APPLY)
