"""The recorded headers from which those of new traces are learnt."""

from functools import cached_property

import numpy as np

from seisfill.geometry.options import ENDS
from seisfill.geometry.plans.plan import Plan
from seisfill.io.contents import Contents
from seisfill.io.segy import habits
from seisfill.io.segy import headers as segy
from seisfill.io.segy.headers import TRACE
from seisfill.traces import Positions

HIGHEST = 40_000  # feet, to the deepest sea floor; a greater height is junk
_COUNT = 2000
# Fields that some programs fill by source, some by receiver and some by midpoint.
_OF_ANY_POINT = ("weathering-velocity", "subweathering-velocity", "total-static", "shotpoint")


class Examples:
    """A sample of the live traces' headers, and the values that belong to each station.

    Attributes:
        headers: The sample, which is empty for an array.
        at: Where those traces lie.
    """

    def __init__(self, contents: Contents, plan: Plan) -> None:
        self._contents, self._plan = contents, plan
        self.fields = contents.files.fields if contents.files else TRACE
        live = self._placed_traces()[0]
        picked = np.random.default_rng(0).choice(live, min(len(live), _COUNT), replace=False)
        self.headers, self.at = self._read(picked), self._locate(picked)

    def values(self, name: str) -> np.ndarray:
        """Return a field of the sample, with its scalar applied."""
        return self.fields.measure(self.headers, name)

    def varies(self, name: str) -> bool:
        return len(np.unique(self.values(name))) > 1

    def of_stations(self, at: Positions) -> dict[str, np.ndarray]:
        """Return the heights, statics and near-surface velocities at some positions.

        Each is the station's own, or is interpolated between the stations that were recorded.
        """
        surfaces = self._surfaces.items()
        return {name: known(getattr(at, f"{point}s")) for name, (point, known, _) in surfaces}

    @property
    def highest(self) -> float:
        """The greatest size of any elevation or depth."""
        heights = [name for names in segy.HEIGHTS.values() for name in names]
        return max(self._surfaces[name][2] for name in heights)

    @cached_property
    def well_head(self) -> float | None:
        """The elevation from which depths are counted, if the plan has any."""
        plan = self._plan
        if not plan.positions.depths.any():
            return None
        rows = np.flatnonzero(plan.recorded)[: _COUNT if self._contents.files else 0]
        levels = self.fields.measure(self._read(plan.origins[rows]), "receiver-elevation")
        return float(np.median(levels + plan.positions.depths[rows])) if rows.size else 0.0

    @cached_property
    def _surfaces(self) -> dict[str, tuple[str, habits.Surface, float]]:
        """For each field, the point that it belongs to, its surface and its greatest size."""
        names = {end: [*segy.HEIGHTS[end], *segy.STATION_TIMES[end]] for end in ENDS}
        for name in filter(self.varies, _OF_ANY_POINT):
            names.setdefault(self._point_of(name), []).append(name)
        live, dead = self._placed_traces()
        traces = np.concatenate([live, dead])  # so that a station's live traces come first
        surfaces, at, grids = {}, self._locate(traces), self._plan.grids
        for point, own_names in names.items():
            places = getattr(at, f"{point}s")
            grid = grids.grids.get(point) if grids else None
            first = np.unique(grid.nearest(places)[0] if grid else places, return_index=True)[1]
            first = first[:: 1 + len(first) // habits.MOST_STATIONS]
            headers = self._read(traces[first])
            for name in own_names:
                values = self.fields.measure(headers, name).astype(float)
                stated = (first < len(live)) | (values != 0)  # a dead station's zero is a blank
                if name != "shotpoint" and np.abs(values).max(initial=0) >= HIGHEST:
                    stated[:] = False
                known = habits.surface(places[first[stated]], values[stated], grid)
                surfaces[name] = point, known, np.abs(values[stated]).max(initial=0)
        return surfaces

    def _point_of(self, name: str) -> str:
        """Name the end that a field follows, if traces that share that end share its value."""
        for end in ENDS:
            places = getattr(self.at, f"{end}s")
            _, first, each = np.unique(places, return_index=True, return_inverse=True)
            if (
                len(first) < len(places)
                and (self.values(name)[first[each]] == self.values(name)).all()
            ):
                return end
        return "midpoint"

    def _read(self, traces: np.ndarray) -> np.ndarray:
        return self._contents.read(traces, samples=False)[0]

    def _placed_traces(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the live and the dead input traces whose headers hold for their places."""
        plan, found = self._plan, self._contents.acquisition
        traces = plan.origins[plan.origins >= 0]
        if not (self._contents.files and found):
            return traces[:0], traces[:0]
        on_grids = plan.grids and traces.size  # where a live trace may lie off them
        live = traces[found.live[traces]] if on_grids else np.flatnonzero(found.live)
        return live, traces[~found.live[traces]]

    def _locate(self, traces: np.ndarray) -> Positions:
        """Return where input traces lie: by the plan, which knows best, or by the files."""
        plan, found = self._plan, self._contents.acquisition
        if not (self._contents.files and found):
            return plan.positions[:0]
        ends, rows = np.array([found.sources, found.receivers]), np.flatnonzero(plan.origins >= 0)
        if plan.coordinates == "midpoints":
            ends[:] = found.numbers.get("midpoint", ends)
        ends[:, plan.origins[rows]] = plan.positions.sources[rows], plan.positions.receivers[rows]
        return Positions.of(*ends[:, traces])
