"""Locating a table's observations, to be selected, interpolated or averaged from the outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.formats.source import Source
from kalmanac.formats.table import NOT_FINITE, Table, as_number
from kalmanac.formats.table_times import time_columns
from kalmanac.inference.operators import Operator
from kalmanac.loading.observations import by_name
from kalmanac.loading.observations.naming import (
    axes_of,
    extent_of,
    padded,
    period_labels,
    place_names,
    with_times,
)
from kalmanac.loading.observations.sampling import line_of, on_line, sample_periods, sample_points
from kalmanac.loading.observations.sheet_places import measured_places
from kalmanac.loading.observations.steps import Sampler, operator_at
from kalmanac.loading.observations.times import row_periods, row_times
from kalmanac.loading.table_places import on_axis, stated_frame
from kalmanac.messages import counted, listing
from kalmanac.study.axis import Axis
from kalmanac.study.data import Output
from kalmanac.study.geometry import Curve, Map, cell_edges, west_to_east
from kalmanac.study.place.frames import LON_LAT
from kalmanac.study.settings import ObservationsSpec
from kalmanac.study.time_weights import is_covered

_LAYOUTS = (
    "Beside value and sd give name, with a time if it is a series; or for a map x,y or lon,lat or "
    "x0,y0,x1,y1; or for a curve x, the name of its axis, or x0,x1."
)


@dataclass(frozen=True, eq=False)
class Located:
    """Where the n rows of an observation table were measured.

    Attributes:
        names: A name for each row.
        output: The index (n,) of the output that each row observes, at its selected time.
        places: The place (n, 2) of each row, as in `Observations.places`.
        operator: The observation operator, with rows only for the `kept` observations.
        kept: A mask (n,) that is false for rows on masked or constant cells.
        former_names: The name that each row had before names had dates.
    """

    names: list[str]
    output: Indices
    places: Floats
    operator: Operator
    kept: Mask
    former_names: list[str]


@dataclass(frozen=True, eq=False)
class Locator:
    """Works out what each row of an observation table measures.

    The table's columns decide how. Coordinates give points to interpolate at, pairs of corners give
    regions to average over, and names alone select outputs directly. Any of them may have a time.

    Attributes:
        table: The observations, with standard column names.
        spec: Their [[observations]] entry.
        outputs: All the study's outputs.
        warnings: Is told what was assumed.
    """

    table: Table
    spec: ObservationsSpec
    outputs: Sequence[Output]
    warnings: list[str]

    def locate(self, allowed: list[Output]) -> Located:
        """Locate the rows on whichever of the `allowed` outputs they fit."""
        table, column = self.table, by_name.name_column(self.table)
        fits = {output: columns for output in allowed if (columns := place_columns(table, output))}
        if column and all(columns == time_columns(table) for columns in fits.values()):
            # A time beside a name is that name's, unless the names are only labels along a curve.
            found = by_name.look_up(table.text(column), allowed) if fits else []
            is_any_named = any(one.names or getattr(one.geometry, "labels", ()) for one in allowed)
            if is_any_named and all(
                one and not isinstance(one.output.geometry, Curve) for one in found
            ):
                return self._by_names(by_name.require_known(table, column, allowed))
        if not fits and len(when := time_columns(table)) == 1:
            fits = {output: when for output in allowed if _has_bare_headers(output)}
        if not fits:
            raise table.source.error(
                f"its columns ({listing(table.header)}) do not say where any of the outputs "
                f"({listing([output.name for output in allowed])}) was observed. {_LAYOUTS}"
            )
        output = only_output(table.source, list(fits))
        return self._by_places(output, fits[output])

    def _by_places(self, output: Output, columns: tuple[str, ...]) -> Located:
        table, geometry = self.table, output.geometry
        assert geometry is not None
        is_line = len(columns) == 1 or isinstance(geometry, Curve)
        if is_line:
            where, places, sampler = self._on_a_line(geometry, columns)
        elif isinstance(geometry, Map) and len(columns) == 2:
            where = places = measured_places(table, columns, geometry, self.spec.crs, self.warnings)
            outside = ~geometry.unmasked.interpolate(where)[1]
            table.refuse(outside, _off_the_grid(table, geometry, where[outside]))
            sampler = sample_points(where)
        else:
            assert isinstance(geometry, Map)
            where, places, sampler = self._in_regions(geometry, columns)
        if where.shape[1] > 2 - is_line and output.transform.log10:
            self.warnings.append(
                f'{table.source.name}: "{output.name}" is averaged after log10, so each value is '
                "compared with the mean of the logarithm: a geometric mean, not an arithmetic one."
            )
        has_own_time = any(
            axis.is_time for axis in (*axes_of(geometry), *filter(None, [line_of(geometry)]))
        )
        if _has_bare_headers(output) and columns == time_columns(table):
            has_own_time, units = True, table.units(columns[0])
            self.warnings.append(
                f'{table.source.name}: the headers of "{output.name}" are taken for its '
                f'"{columns[0]}"' + f", in {units}" * bool(units) + "."
            )
        times = np.full((len(table), 2), np.nan) if has_own_time else self._times(output)
        operator, kept = operator_at(output, self.outputs, times, sampler)
        if not kept.any():
            raise table.source.error(
                f"every observation lies on masked or constant cells. {extent_of(geometry)}"
            )
        names, former = place_names(output, where, is_line)
        if "site" in table.header:
            names = former = [f"{output.name} at site {site}" for site in table.text("site")]
        index = np.full(len(table), self.outputs.index(output))
        names, former = (
            table.filled("name", one) for one in (with_times(names, times, output), former)
        )
        return Located(names, index, padded(places), operator, kept, former)

    def _on_a_line(
        self, geometry: Map | Curve, columns: tuple[str, ...]
    ) -> tuple[Floats, Floats, Sampler]:
        """Points or windows (n, 1 or 2) along a curve or flowline, their places and sampler."""
        table, axis = self.table, line_of(geometry)
        assert axis is not None
        is_period = len(columns) == 2 and columns[0] != "x0"
        ends = [on_axis(table, name, axis, self.warnings, not is_period) for name in columns]
        where = np.column_stack(ends)
        for name, values in zip(columns, where.T, strict=True):
            table.refuse(~np.isfinite(values), NOT_FINITE, name)
        extent = extent_of(Curve(axis))
        if len(columns) == 1:
            table.refuse(~axis.covers(where[:, 0]), f"the point is off the model's axis. {extent}")
            return where, on_line(geometry, where[:, 0]), sample_points(where)
        if is_period:
            outside = ~is_covered(axis, np.sort(where))
            table.refuse(outside, f"the period is not within the model's. {extent}")
            return where, where.mean(axis=1, keepdims=True), sample_periods(axis, np.sort(where))
        if axis.is_time:
            self.warnings.append(
                f"{table.source.name}: x0,x1 give the plain mean of the steps between them. "
                "For the mean over that time, call them start,end."
            )
        windows = [Curve(axis).within(min(window), max(window)) for window in where]
        empty = np.array([not len(window) for window in windows])
        table.refuse(empty, f"the window holds no output, so widen it. {extent}")
        low, high = cell_edges(np.sort(axis.values))[[0, -1]] + axis.tolerance * np.array([-1, 1])
        self._report_overhang((where.min(axis=1) < low) | (where.max(axis=1) > high), geometry)
        averages = Operator.average(windows, len(axis.values))
        return (
            where,
            where.mean(axis=1, keepdims=True),
            lambda _, rows: (averages.take(rows), ~empty[rows]),
        )

    def _in_regions(self, grid: Map, columns: tuple[str, ...]) -> tuple[Floats, Floats, Sampler]:
        """Boxes (n, 4), their centres on the map, and the sampler that averages over them."""
        table, extent = self.table, extent_of(grid)
        frame = LON_LAT if columns[0] == "lon0" else stated_frame(table, self.spec.crs, columns[0])
        if frame is None:
            axes = zip(columns, (grid.x, grid.y) * 2, strict=True)
            boxes = np.column_stack(
                [on_axis(table, name, axis, self.warnings) for name, axis in axes]
            )
            table.refuse(~np.isfinite(boxes.sum(axis=1)), NOT_FINITE)
        else:
            boxes = table.finite(columns)
        frame = frame or grid.frame
        middles = [
            [np.mean(west_to_east(x0, x1, frame)), (y0 + y1) / 2] for x0, y0, x1, y1 in boxes
        ]
        centres = grid.from_frame(np.array(middles), frame, table.source.name)
        self._report_overhang(~grid.holds_boxes(boxes, frame), grid)

        def sample(step: Output, rows: Indices) -> tuple[Operator, Mask]:
            assert isinstance(step.geometry, Map)
            wide, operators, partial = step.geometry.with_constants, [], []
            for row in rows:
                whole, operator = (
                    one.average(tuple(boxes[row]), frame if frame is not grid.frame else None)
                    for one in (grid.unmasked, wide)
                )
                if whole is None:
                    raise table.error(
                        f"the region holds no cell's centre, so widen it. {extent}", row
                    )
                if operator is not None and len(operator.support) < len(whole.support):
                    partial.append(table.lines[row])
                operators.append(operator)
            if partial:
                self.warnings.append(
                    f"{table.source.name}: the model's average leaves out the masked cells in "
                    f"{counted(len(partial), 'region')} (line {listing(partial)}), so the observed "
                    "value should too."
                )
            found = [one for one in operators if one is not None] or [
                Operator.select([], len(wide.points))
            ]
            return Operator.stack(found), np.array([one is not None for one in operators])

        return boxes, centres, sample

    def _report_overhang(self, rows: Mask, geometry: Map | Curve) -> None:
        """Name the `rows` whose box or window reaches beyond the model's cells."""
        if not rows.any():
            return
        table, cut_by = self.table, geometry.cut_by if isinstance(geometry, Map) else ""
        lines = np.array(table.lines)[rows].tolist()
        self.warnings.append(
            f"{table.source.name}: the model has only a part of {counted(len(lines), 'region')} "
            f"({table.row_noun} {listing(lines)})"
            + f" after {cut_by}" * bool(cut_by)
            + f", and is averaged over that part alone. {extent_of(geometry)}"
        )

    def _by_names(self, named: list[by_name.Named]) -> Located:
        parts, order = [], []
        for key in dict.fromkeys((one.output, one.is_series) for one in named):
            rows = np.array([(one.output, one.is_series) == key for one in named])
            part = replace(self, table=self.table.take(rows))
            parts.append(part._of_one_output([named[row] for row in np.flatnonzero(rows)]))
            order.append(np.flatnonzero(rows))
        return joined(parts, order)

    def _of_one_output(self, named: list[by_name.Named]) -> Located:
        table, output = self.table, named[0].output
        indices, names = np.array([one.position for one in named]), [one.name for one in named]
        places, geometry, former = np.full((len(table), 2), np.nan), output.geometry, names
        if named[0].is_series and (series := output.origin.series):
            if not (columns := time_columns(table, series.axis)):
                raise table.source.error(
                    f'"{names[0]}" is a time series. Add a column "time" or "date".'
                )
            at = row_periods(table, columns, series.axis, self.warnings)
            table.refuse(
                ~is_covered(series.axis, at),
                f'the model gives "{output.name}" {series.axis.span}. Give a time in that range.',
                columns[0],
            )
            when = period_labels(series.axis, at)
            names = [f"{name}[{time}]" for name, time in zip(names, when, strict=True)]
            times = at * np.nan
            operator, kept = operator_at(
                output,
                self.outputs,
                times,
                lambda step, rows: by_name.along_series(step, indices, at),
            )
        else:
            is_dated = isinstance(geometry, Curve) or output.origin.series is not None
            times = places.copy() if is_dated else self._times(output)
            operator, kept = operator_at(
                output, self.outputs, times, lambda step, rows: by_name.select(step, indices[rows])
            )
            # A name stays as the user spelt it, unless it has since been given a date.
            former = table.text(str(by_name.name_column(table)))
            names = with_times(names if output.origin.former_names else former, times, output)
        if isinstance(geometry, Map):
            places = geometry.points_at(indices)
        elif isinstance(geometry, Curve):
            places[:, 0] = geometry.axis.values[operator.matrix.indices - output.columns.start]
        index = np.full(len(table), self.outputs.index(output))
        return Located(names, index, places, operator, kept, former)

    def _times(self, output: Output) -> Floats:
        return row_times(self.table, self.spec, output, self.warnings)


def joined(parts: Sequence[Located], rows: Sequence[Indices]) -> Located:
    """Put together the parts of a table, each of which has the `rows` at those indices."""
    order, kept = np.argsort(np.concatenate(rows)), np.concatenate([part.kept for part in parts])

    def listed(key: str) -> list[str]:
        return np.concatenate([getattr(part, key) for part in parts])[order].tolist()

    return Located(
        listed("names"),
        np.concatenate([part.output for part in parts])[order],
        np.concatenate([part.places for part in parts])[order],
        Operator.stack([part.operator for part in parts]).take(
            (kept.cumsum() - 1)[order][kept[order]]
        ),
        kept[order],
        listed("former_names"),
    )


def place_columns(table: Table, output: Output) -> tuple[str, ...]:
    """Return the table's columns that give places on this output, or () if it has none."""
    geometry, header = output.geometry, set(table.header)
    layouts: list[tuple[str | None, ...]] = []

    def own(axis: Axis) -> str | None:
        columns = time_columns(table, axis) if axis.is_time else ()
        return columns[0] if len(columns) == 1 else table.column_for(axis.name)

    if isinstance(geometry, Map):
        layouts = [("x0", "y0", "x1", "y1"), ("lon0", "lat0", "lon1", "lat1"), ("x", "y")]
        layouts += [(own(geometry.x), own(geometry.y)), ("lon", "lat")]
    if geometry is not None and (axis := line_of(geometry)):
        is_plain, period = header.isdisjoint({"y", "y0", "y1"}), time_columns(table, axis)
        if isinstance(geometry, Curve):
            layouts += [("x0", "x1")] * is_plain + [period] * (axis.is_time and len(period) == 2)
        named = own(axis) if table.column_for(axis.name) else None
        layouts += [(named,), *[("x",)] * is_plain, (own(axis),)]
    found = next((layout for layout in layouts if header.issuperset(layout)), ())
    return tuple(map(str, found))


def _has_bare_headers(output: Output) -> bool:
    """Whether it is a table's curve, whose headers are numbers that may or may not be times."""
    is_curve = isinstance(output.geometry, Curve) and not output.geometry.axis.is_time
    return is_curve and as_number(output.names[0].removeprefix(f"{output.name}.")) is not None


def only_output(source: Source, fits: list[Output]) -> Output:
    """Return the one output in `fits`, or raise an error about `source` if there are several."""
    if len(fits) > 1:
        raise source.error(
            f"it could observe any of {listing([output.name for output in fits])}. "
            'Say which with "output" in its [[observations]].'
        )
    return fits[0]


def _off_the_grid(table: Table, grid: Map, places: Floats) -> str:
    """What is wrong with the first of the `places`. A team may have edited only its degrees."""
    earth = grid.frame.earth if table.has("lon") and table.has("lat") else None
    if (
        earth is None
        or not len(places)
        or not np.isfinite(at := earth.to_lon_lat(places[:1])).all()
    ):
        return f"the point is off the model's grid. {extent_of(grid)}"
    return (
        f"the point at lon {at[0, 0]:.5g}, lat {at[0, 1]:.5g} is off the model's grid. West and "
        f"south are negative. {extent_of(grid)}"
    )
