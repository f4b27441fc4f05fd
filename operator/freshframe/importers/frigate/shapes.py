"""Frigate's zones and masks, in fractions of the frame or, before 0.14, in pixels."""

from freshframe.importers.frigate.settings import FrigateSetting

Polygon = list[list[int]]
Size = tuple[float, float]
MAX_CORNERS = 64


def polygon(coordinates: FrigateSetting, size: Size | None) -> Polygon:
    """The corners in whole percent. Raises BadInput if they cannot be known."""
    words = ",".join(part.text() for part in coordinates.listed()).split(",")
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        numbers = []
    if len(numbers) < 6 or len(numbers) % 2 or not all(abs(n) < 1e6 for n in numbers):
        raise coordinates.error("must be three or more pairs of x,y")
    width, height = 1.0, 1.0
    if any(number > 1 and number.is_integer() for number in numbers):
        if size is None:
            raise coordinates.error("is in pixels, so set the camera's detect.width and height")
        width, height = size
    xs, ys = [x / width for x in numbers[::2]], [y / height for y in numbers[1::2]]
    if max(*xs, *ys) > 1.05:
        raise coordinates.error("reaches outside the picture; check detect.width and height")
    points = [[_percent(x), _percent(y)] for x, y in zip(xs, ys, strict=True)]
    corners = [point for i, point in enumerate(points) if point != points[i - 1]]
    if len({x for x, _ in corners}) < 2 or len({y for _, y in corners}) < 2 or len(corners) < 3:
        raise coordinates.error("is thinner than 1% of the picture")
    if len(corners) > MAX_CORNERS:
        raise coordinates.error(f"has more than the limit of {MAX_CORNERS} corners")
    return corners


def masks(setting: FrigateSetting) -> list[tuple[str, FrigateSetting]]:
    """Each mask's name and coordinates: from one text, a list of them or, since 0.18, by name."""
    if not isinstance(setting.value, dict):
        return [("mask", each) for each in setting.listed()]
    named = setting.named()
    for mask in named.values():
        if mask["enabled"].is_off():
            mask.leave("it is switched off")
    return [(name, m["coordinates"]) for name, m in named.items() if not m["enabled"].is_off()]


def _percent(fraction: float) -> int:
    return min(max(round(100 * fraction), 0), 100)
