"""A core Secret, so that a local run takes the same manifests as a cluster."""

import base64
from typing import Annotated, Literal

from pydantic import Field, SecretStr, field_validator

from freshframe.resources.base import Metadata, Part

SecretKey = Annotated[str, Field(max_length=253, pattern=r"^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$")]


class Secret(Part):
    api_version: Literal["v1"] = "v1"
    kind: Literal["Secret"] = "Secret"
    metadata: Metadata
    type: str = "Opaque"
    immutable: bool | None = None
    data: dict[SecretKey, SecretStr] = Field(default={})
    string_data: dict[SecretKey, SecretStr] = Field(default={})

    @field_validator("data")
    @classmethod
    def _is_base64(cls, data: dict[str, SecretStr]) -> dict[str, SecretStr]:
        for key, value in data.items():
            try:
                base64.b64decode(value.get_secret_value(), validate=True)
            except ValueError:
                raise ValueError(f"{key} is not base64; plain text goes in stringData") from None
        return data

    def files(self) -> dict[str, bytes]:
        """The Secret as a pod would see it mounted."""
        decoded = {k: base64.b64decode(v.get_secret_value()) for k, v in self.data.items()}
        return decoded | {k: v.get_secret_value().encode() for k, v in self.string_data.items()}
