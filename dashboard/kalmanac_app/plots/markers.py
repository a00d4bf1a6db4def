"""Markers and labels on a map, placed for the present zoom so that none covers another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats
from kalmanac.study.number_text import short
from kalmanac.study.place.frames import OnEarth, ellipsoid
from kalmanac_app.plots.drawing import PlotLayer, Style, area, boxes, labels, line, lines, points
from kalmanac_app.plots.earth import Surroundings
from kalmanac_app.plots.places import degrees
from kalmanac_app.plots.room import Room, half_size_of
from kalmanac_app.plots.scales import round_step

MOST_NUMBERED = 40
DOT = Style("observation", size=6, outlined=True)
"""A site's own place, which shows when its number has had to move aside."""
_LETTERING, _MOST_PLACES_JUDGED = 11, 90
_ARROWHEAD = np.array([[7, 0], [-5, 5.5], [-2, 0], [-5, -5.5], [np.nan, np.nan]])
_ON_OR_BESIDE = np.array(
    [[0, 0], [0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]]
)
_CLOSE, _FAR = (4, 12, 22), (14, 24, 34, 46, 60)
_ALL_ROUND = np.array([[np.cos(turn), np.sin(turn)] for turn in np.arange(36) * np.pi / 18])


def keep_clear(layers: list[PlotLayer], room: Room) -> list[PlotLayer]:
    """Take the room of these layers' markers."""
    for layer in layers:
        if layer.mark == "points" and not layer.style.hollow:
            room.take(
                room.view.to_pixels(np.c_[layer.data["x"], layer.data["y"]]), layer.style.size / 2
            )
    return []


def numbers(
    sites: Floats,
    words: list[str],
    tips: list[str],
    pinned: ArrayLike,
    room: Room,
    unsafe: Sequence[int] = (),
) -> list[PlotLayer]:
    """A numbered disc on each site, or a white one beside it. Each site's `DOT` must be taken.

    The `unsafe` sites have a red rim, which stays at the site if its number moves.
    """
    view, size = room.view, 19 if len(sites) <= 12 else 15
    homes, is_pinned = view.to_pixels(sites), np.isin(np.arange(len(sites)), pinned)
    halves, places = size / 2 + 0.5 + 3.5 * is_pinned, homes.copy()
    crowded = []
    for site in np.flatnonzero(view.shows(homes)).tolist():
        is_cut_off = not view.shows(homes[[site]], size / 2)[0]
        if is_cut_off or room.collisions(homes[[site]], halves[site])[0] > 1:
            crowded.append(site)
        else:
            room.take(homes[site], halves[site])
    # The most hemmed in go first, as the others have more places to go.
    for site in sorted(crowded, key=lambda one: -room.collisions(homes[[one]], size)[0]):
        options = _places_aside(homes, site, halves[site], room)
        if (found := room.take_first(options, halves[site])) is not None:
            places[site] = found
            room.moved.append((view.from_pixels(found)[0], sites[site]))
    at = np.where((places == homes).all(axis=1)[:, None], sites, view.from_pixels(places))
    leaders = np.stack([sites[crowded], at[crowded]], axis=1).transpose(2, 0, 1)
    is_aside, ring = (at != sites).any(axis=1), Style("observation", size=15, hollow=True)
    is_unsafe = np.isin(np.arange(len(sites)), unsafe)
    rims = [
        points("rims", Style("hazard", size=size + 6), *sites[is_unsafe & ~is_aside].T),
        points("small rims", Style("hazard", size=DOT.size + 10), *sites[is_unsafe & is_aside].T),
    ] * bool(unsafe)
    return [
        # With an edge, as the map under them may be light or dark
        lines("leader edges", Style("card", size=3), *leaders),
        lines("leaders", Style("ink", size=1), *leaders),
        *rims,
        points("leader ends", replace(DOT, size=DOT.size + 2), *sites[crowded].T),
        points("pinned discs", replace(ring, size=size + 7), *sites[is_pinned & ~is_aside].T),
        points("pinned dots", ring, *sites[is_pinned & is_aside].T),
        points("discs", replace(DOT, size=size), *at.T, tips=tips),
        points("tags", replace(DOT, role="tag", size=size), *at[is_aside].T),
        labels("numbers", Style("edge", size=0.62 * size, outlined=True), at, words),
    ]


def _places_aside(homes: Floats, site: int, half: float, room: Room) -> Floats:
    """Free places (k, 2) for a site's number, from the best. Each flaw counts as a longer line."""
    home, others = homes[site], np.delete(homes, site, axis=0)
    for rings in (np.arange(8), np.arange(8, 24)):
        places = (home + (half + 8 + half * rings[:, None, None]) * _ALL_ROUND).reshape(-1, 2)
        places = places[room.view.shows(places, half) & (room.collisions(places, half) == 0)]
        if len(places):
            break
    places = places[:_MOST_PLACES_JUDGED]
    lengths = np.linalg.norm(places - home, axis=1)
    beyond = others[np.linalg.norm(others - home, axis=1) > 9]
    along = np.linspace(home + 0 * places, places, 15).reshape(-1, 2)
    # A number on the route would be taken for a stop there, and one nearer another site for that
    # site's. A line through another marker would seem to end there.
    flaws = (
        30 * (_gaps(places, np.zeros(2), room.tracks[:, ::2]) < half + 4)
        + 30 * (_gaps(places, np.zeros(2), room.detours) < half + 2)
        + 25 * (_gaps(places, np.zeros(2), others) < lengths)
        + 40 * room.is_crossed(home, places)
        + 40 * (_gaps(along, np.zeros(2), beyond).reshape(15, -1).min(axis=0) < 8)
    )
    # Of equal places, the one that is furthest from the rest leaves them most room.
    rest = room.centres[~np.isclose(room.centres, home).all(axis=1)]
    elbow_room = (_gaps(places, np.zeros(2), rest) / lengths).clip(max=3)
    return places[np.argsort(lengths + flaws - elbow_room, kind="stable")]


def names_beside(
    marks: Floats, words: list[str], room: Room, radius: Floats | float = 0
) -> list[PlotLayer]:
    """A name tied to each of the `marks` (k, 2) that has room. `radius` is theirs, in x and y.

    Where it can, a name keeps off any route and its detours.
    """
    drawn = [room.tracks.reshape(-1, 2), room.detours]
    pixels, found = room.view.to_pixels(marks), dict[int, Floats]()
    gap, ties = np.maximum(5, radius * room.view.scale + 1), []
    # Names that fit close by go first, so that no long tie takes their room.
    for is_close, index in product((True, False), range(len(words))):
        if index in found:
            continue
        mark, half = pixels[index], half_size_of(words[index], 9)
        if is_close:
            options = mark + np.vstack([_ON_OR_BESIDE[1:] * (half + gap + far) for far in _CLOSE])
            # Nearer another mark, a name would be taken for that one's.
            others = np.delete(pixels, index, axis=0)
            options = options[_gaps(options, half, others) >= _gaps(options, half, mark)]
        else:
            options = mark + np.vstack([_ALL_ROUND * (half + gap + far) for far in _FAR])
        options = options[np.argsort(_gaps(options, half, np.vstack(drawn)) == 0, kind="stable")]
        ends = mark.clip(options - half + 1, options + half - 1)
        starts = mark + (ends - mark) / np.linalg.norm(ends - mark, axis=1)[:, None] * (gap - 1)
        # So would one whose tie ran across anything else.
        along = ends + np.linspace(0, 1, 9 if is_close else 25)[:, None, None] * (starts - ends)
        crossed = room.collisions(along.reshape(-1, 2), 0).reshape(len(along), -1)
        is_clear = ~((crossed > 0) & (np.abs(along - mark) > gap).any(axis=2)).any(axis=0)
        if (place := room.take_first(options[is_clear], half)) is not None:
            found[index], chosen = place, (options == place).all(axis=1).argmax()
            ties.append([ends[chosen], starts[chosen]])
            if not is_close:
                room.take(along[:, chosen], 1)
        elif (gap > half).all():
            # A mark as large as that can bear its name itself.
            found[index] = mark
    places, shown = room.view.from_pixels([*found.values()]), [words[index] for index in found]
    return [
        *_ties("name ties", ties, room),
        labels("names", Style("ink", size=9, backed=True), places, shown),
    ]


def keep_in_sight(paths: list[Floats], room: Room) -> list[PlotLayer]:
    """Tell the `room` of a route's legs."""
    along = np.linspace(0, 1, 101)
    room.tracks = np.array([_evenly_along(room.view.to_pixels(path), along) for path in paths])
    return []


def keep_detours_in_sight(steps: Floats, room: Room) -> list[PlotLayer]:
    """Tell the `room` of the straight `steps` (j, 2, 2) on the ways to fallbacks."""
    ends = room.view.to_pixels(steps).reshape(-1, 2, 2)
    room.detours = np.linspace(ends[:, 0], ends[:, 1], 41).reshape(-1, 2)
    return []


@dataclass(frozen=True)
class LegLabels:
    """The length of each leg that is kept in sight, on it or tied to it, where there is room."""

    words: list[str]

    def __call__(self, room: Room) -> list[PlotLayer]:
        tracks, places, shown, ties = room.tracks, [], [], []
        for leg, (track, word) in enumerate(zip(tracks, self.words, strict=True)):
            # Out and back is one line on the map, and has one label.
            is_same = np.abs(tracks[:, [0, -1]] - track[[-1, 0]]).max(axis=(1, 2)) < 1e-6
            if is_same[:leg].any():
                continue
            word += " each way" * bool(is_same.any())
            is_same[leg] = True
            if not (length := np.linalg.norm(np.diff(track, axis=0), axis=1).sum()) > 36:
                continue
            half = half_size_of(word, 10) + [3, 0]
            # The wider gap clears an arrowhead.
            shifts = np.vstack([_ON_OR_BESIDE * (half + gap) for gap in (2, 9)])[:, None]
            options = (track[[50, 40, 60, 30, 70]] + shifts).reshape(-1, 2)
            middle = track[30:71]
            # A label must be nearest its own leg, and must not hide a short one.
            is_clear = _gaps(options, half, tracks[~is_same]) > _gaps(options, half, middle)
            is_clear &= (length >= 5 * half[0]) | (_gaps(options, half, track) > 0)
            if (found := room.take_first(options[is_clear], half)) is not None:
                places.append(found)
                shown.append(word)
                anchor = middle[np.linalg.norm(middle - found, axis=1).argmin()]
                ties.append([anchor.clip(found - half + [4, 1], found + half - [4, 1]), anchor])
        return [
            *_ties("leg ties", ties, room),
            labels(
                "legs", Style("ink", size=10, backed=True), room.view.from_pixels(places), shown
            ),
        ]


def _ties(key: str, ends: ArrayLike, room: Room) -> list[PlotLayer]:
    """Thin lines from labels to what they name, whose `ends` (k, 2, 2) are in pixels."""
    x, y = room.view.from_pixels(ends).reshape(-1, 2, 2).transpose(2, 0, 1)
    edges = lines(f"edges of {key}", Style("card", size=2.6, alpha=0.8), x, y)
    return [edges, lines(key, Style("ink", size=1), x, y)]


def _gaps(centres: Floats, half: Floats, tracks: Floats) -> Floats:
    """How far (k,) a box at each of the `centres` (k, 2) is from the nearest of the `tracks`."""
    outside = (np.abs(centres[:, None] - tracks.reshape(-1, 2)) - half).clip(0)
    return np.linalg.norm(outside, axis=2).min(axis=1, initial=np.inf)


def arrowheads(paths: list[Floats], style: Style, room: Room) -> list[PlotLayer]:
    """One on each leg that has room for it, pointing the way."""
    heads = [np.empty((0, 2))]
    for path in map(room.view.to_pixels, paths):
        shares = np.array([0.75, 0.25, 0.5])
        places = _evenly_along(path, shares)
        if (found := room.take_first(places, 6)) is None:
            continue
        share = shares[(places == found).all(axis=1).argmax()]
        ahead = np.diff(_evenly_along(path, share + np.array([-0.02, 0.02])), axis=0)[0]
        x, y = ahead / (np.linalg.norm(ahead) or 1)
        heads.append(found + _ARROWHEAD @ [[x, y], [-y, x]])
    return [area("arrowheads", style, *room.view.from_pixels(np.vstack(heads)).T)]


def _evenly_along(path: Floats, shares: Floats) -> Floats:
    """The points (k, 2) at these `shares` (k,) of a path's length."""
    along = np.r_[0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()]
    return np.transpose([np.interp(shares * along[-1], along, side) for side in path.T])


def scale_bar(earth: OnEarth, room: Room) -> list[PlotLayer]:
    """True on the ground at the middle of the view, whose latitude is given if scale varies."""
    view = room.view
    starts = view.size * np.array([[0.5, 0.5], [0.5, 0.2], [0.5, 0.8]])
    (lon, lat), ends = (
        earth.to_lon_lat(view.from_pixels(starts + [step, 0])).T for step in (-0.5, 0.5)
    )
    metres = np.array(ellipsoid().inv(lon, lat, *ends)[2])
    if not metres[0] > 0:
        return []
    length = round_step(metres[0] * min(55, view.size[0] / 7))
    words = f"{short(length / 1000)} km" if length >= 1000 else f"{short(length)} m"
    words += f" at {degrees(round(lat[0]), 'NS')}" * (
        not np.abs(metres / metres[0] - 1).max() < 0.1
    )
    width = length / metres[0]
    half = np.array([max(width / 2 + 3, half_size_of(words, _LETTERING)[0]), 14])
    corners = np.array([[1, 0], [0, 0], [1, 1], [0, 1]])
    centre = room.take_first(half + [8, 16] + corners * (view.size - 2 * half - [16, 32]), half)
    if centre is None:
        return []
    bar = centre + np.c_[width / 2 * np.array([-1, -1, 1, 1]), [-5, -10, -10, -5]]
    return [
        boxes(
            "scale backing",
            Style("card", alpha=0.78),
            *view.from_pixels([centre - half, centre + half]).ravel(),
        ),
        line("scale bar", Style("ink", size=1.5), *view.from_pixels(bar).T),
        labels("scale", Style("ink", size=_LETTERING), view.from_pixels(centre + [0, 4]), [words]),
    ]


def graticule_labels(around: Surroundings, room: Room) -> list[PlotLayer]:
    """Parallels are named as far left as there is room, and meridians at the bottom or the top."""
    view, places, shown = room.view, [], []
    for side, named in enumerate((around.parallels, around.meridians)):
        for name, vertices in named.items():
            pixels, half = view.to_pixels(vertices), half_size_of(name, 10)
            # A straight line keeps only its ends, which may both be out of sight.
            dense = (
                pixels[:-1]
                + np.linspace(0, 1, max(2, 600 // (len(pixels) or 1)))[:, None, None]
                * np.diff(pixels, axis=0)
            ).reshape(-1, 2)
            dense = dense[view.shows(dense, half)]
            edge = np.minimum(dense - half, view.size - dense - half).min(axis=1)
            near = dense[edge < 14] if (edge < 14).any() else dense
            if (found := room.take_first(near[np.argsort(near[:, side])], half)) is not None:
                places.append(found)
                shown.append(name)
    return [
        labels("degrees", Style("muted", size=10, backed=True), view.from_pixels(places), shown)
    ]
