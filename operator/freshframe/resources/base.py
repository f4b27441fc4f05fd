"""What the resources share. A field's docstring becomes its description in the CRD."""

from collections.abc import Callable, Hashable, Iterable
from typing import Annotated, Any, Final, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictInt,
    WithJsonSchema,
)
from pydantic.alias_generators import to_camel

from freshframe.resources.units import QUANTITY_PATTERN, parse_quantity

GROUP: Final = "freshframe.dev"
VERSION: Final = "v1alpha1"
API_VERSION: Final = "freshframe.dev/v1alpha1"

_LABEL = r"[a-z0-9]([-a-z0-9]*[a-z0-9])?"
NAME_PATTERN, SHORT_NAME_PATTERN = rf"^{_LABEL}(\.{_LABEL})*$", rf"^{_LABEL}$"
Name = Annotated[str, Field(max_length=253, pattern=NAME_PATTERN)]
ShortName = Annotated[str, Field(max_length=63, pattern=SHORT_NAME_PATTERN)]
Text = Annotated[str, Field(min_length=1, max_length=253)]
Percent = Annotated[StrictInt, Field(ge=0, le=100)]


SET: Final[dict[str, Any]] = {"x-kubernetes-list-type": "set"}


def keyed_by(key: str) -> dict[str, Any]:
    return {"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": [key]}


def rules(*pairs: tuple[str, str]) -> dict[str, Any]:
    """CEL rules, as (rule, message), by which the API server repeats a validator."""
    return {"x-kubernetes-validations": [{"rule": r, "message": m} for r, m in pairs]}


def quantity_from(least: str, most: str, rule: str) -> tuple[AfterValidator, WithJsonSchema]:
    """The annotations of a quantity in a range, to which we and the API server hold it alike."""

    def check(value: str) -> str:
        amount = parse_quantity(value)
        amount = amount and max(amount, 1e-9)  # as Kubernetes rounds it
        if not parse_quantity(least) <= amount <= parse_quantity(most):
            raise ValueError(rule)
        return value

    given = "quantity(string(self))"
    within = (
        f"isQuantity(string(self)) && !{given}.isLessThan(quantity('{least}')) "
        f"&& !{given}.isGreaterThan(quantity('{most}'))"
    )
    schema = {"x-kubernetes-int-or-string": True, "pattern": QUANTITY_PATTERN, "maxLength": 32}
    return AfterValidator(check), WithJsonSchema(schema | rules((within, rule)))


NumberOrText = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v)]
Quantity = Annotated[
    NumberOrText, *quantity_from("1n", "1E", "must be more than zero, and at most 1E")
]


def distinct(key: Callable[[Any], Hashable] = lambda item: item) -> AfterValidator:
    def check(items: Iterable[Any]) -> Iterable[Any]:
        seen = set()
        for item in items:
            if key(item) in seen:
                raise ValueError(f"holds {str(key(item))!r} twice")
            seen.add(key(item))
        return items

    return AfterValidator(check)


class Part(BaseModel):
    model_config = ConfigDict(
        alias_generator=to_camel,
        validate_by_name=True,
        serialize_by_alias=True,
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)


class Metadata(Part):
    """The standard object metadata, so that the output of `kubectl get -o yaml` reads back."""

    name: Name
    namespace: ShortName | None = None
    labels: dict[str, str] | None = None
    annotations: dict[str, str] | None = None
    uid: str | None = None
    generation: int | None = None
    resource_version: str | None = None
    creation_timestamp: Any = None
    deletion_timestamp: Any = None
    deletion_grace_period_seconds: int | None = None
    generate_name: str | None = None
    finalizers: Any = None
    owner_references: Any = None
    managed_fields: Any = Field(default=None, exclude=True)


class Resource(Part):
    api_version: Literal["freshframe.dev/v1alpha1"] = API_VERSION
    metadata: Metadata

    @property
    def name(self) -> str:
        return self.metadata.name


class Reference(Part):
    name: Name
    """The name of an object in the stream's namespace."""


class Condition(Part):
    """One aspect of a resource's state."""

    type: Annotated[str, Field(max_length=64)]
    """The aspect."""
    status: Literal["True", "False", "Unknown"]
    """Whether it holds."""
    reason: Annotated[str, Field(max_length=256)]
    """The cause, as one CamelCase word."""
    message: Annotated[str, Field(max_length=2048)] = ""
    """The cause, as a sentence."""
    observed_generation: int | None = None
    """The generation of the spec that this is about."""
    last_transition_time: Annotated[str, Field(json_schema_extra={"format": "date-time"})]
    """When `status` last changed."""


class Status(Part):
    observed_generation: int = -1
    """The generation of the spec that was last acted on."""
    conditions: Annotated[
        tuple[Condition, ...], Field(max_length=16, json_schema_extra=keyed_by("type"))
    ] = ()
    """The state, by aspect."""

    def condition(self, kind: str) -> Condition | None:
        return next((c for c in self.conditions if c.type == kind), None)
