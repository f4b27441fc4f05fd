"""Where the camera stands. Depth is in metres, from the house fronts towards the camera."""

from dataclasses import dataclass

WIDTH, HEIGHT = 640, 360

ROAD_DEPTHS = (4.0, 12.0)
PARK_DEPTH = 17.0
LANE_DEPTHS = (7.2, 11.2)
PAVEMENT_DEPTHS = (2.0, 15.4)
PARK_PATH_DEPTHS = (24.0, 33.0)


@dataclass(frozen=True)
class View:
    pixels_per_metre: float
    """At the house fronts."""
    house_row: int
    rows_per_metre: float
    people_per_path: int
    cars_per_lane: int
    dark: bool = False

    def row(self, depth: float) -> float:
        return self.house_row + depth * self.rows_per_metre

    def scale(self, depth: float) -> float:
        """Pixels per metre at `depth`."""
        return self.pixels_per_metre * (1 + 0.3 * depth * self.rows_per_metre / 200)


VIEWS = {
    "street": View(17, 180, 7.0, people_per_path=2, cars_per_lane=2),
    "near": View(40, 150, 13.0, people_per_path=2, cars_per_lane=1),
    "far": View(5.2, 205, 4.0, people_per_path=3, cars_per_lane=2),
    "night": View(5.6, 195, 4.3, people_per_path=3, cars_per_lane=2, dark=True),
}
