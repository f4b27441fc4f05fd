"""A resource as it may be shown, with all that could be a password hidden."""

import re
from typing import Any

from freshframe.resources.manifests import Object
from freshframe_inference.protocol import address

_LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration"
_URL = re.compile(r"(?s)(?<![a-zA-Z])[a-zA-Z]+://.*")
_SECRET_NAME = re.compile(r"(?i)pass|pwd|token|secret|credential|key$")
_FREE_TEXT = ("annotations", "options")


def masked(thing: Object) -> dict[str, Any]:
    """With every default filled in, and no status."""
    document = thing.to_dict()
    document.pop("status", None)
    # kubectl keeps a copy of the whole manifest there, passwords and all.
    document["metadata"].get("annotations", {}).pop(_LAST_APPLIED, None)
    head = {"apiVersion": document.pop("apiVersion"), "kind": document.pop("kind")}
    # A camera or a webhook may take its key in the path. That of a model only names a file.
    hide = address.mask if thing.kind == "InferenceModel" else address.mask_with_path

    def walk(value: Any, holder: str, key: str) -> Any:
        if isinstance(value, dict):
            return {name: walk(item, key, name) for name, item in value.items()}
        if isinstance(value, list):
            return [walk(item, holder, key) for item in value]
        if not isinstance(value, str):
            return value
        if (holder, key) == ("env", "value") or (holder in _FREE_TEXT and _SECRET_NAME.search(key)):
            return "***"
        return hide(value) if key == "url" else _URL.sub(lambda url: hide(url[0]), value)

    return head | {key: walk(value, "", key) for key, value in document.items()}
