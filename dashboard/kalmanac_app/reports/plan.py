"""A plan as a report that can go into a proposal."""

from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from kalmanac.arrays import ignore_progress
from kalmanac.export.gis import bypass_name, fallback_name, fast_tracks, way_name, waypoint_name
from kalmanac.messages import counted, in_words, numbered_sites
from kalmanac.planning import alternatives
from kalmanac.planning.narrowing import goal_parameters
from kalmanac.planning.outlook import quantities_of
from kalmanac.planning.places import camp_on, cells_at, cost_per_distance, station_places
from kalmanac.planning.plan import (
    Plan,
    assumed,
    crossed_only,
    doubts,
    is_traverse,
    past_the_runs,
    set_aside,
)
from kalmanac.planning.rivals import alternative_designs, is_evenly_spread
from kalmanac.planning.route import about_the_approach
from kalmanac.planning.site_cautions import floor_notes
from kalmanac.planning.speeds import limited_label
from kalmanac.study.html_text import html, table
from kalmanac.study.number_text import short, with_units
from kalmanac.study.quantity import Quantity
from kalmanac.study.unit_text import distance_name
from kalmanac_app.pages.plan import site_wording, wording
from kalmanac_app.pages.ranking import chosen_pair
from kalmanac_app.pages.wording import with_labels
from kalmanac_app.plots import plan_captions
from kalmanac_app.plots.maps import mean_of
from kalmanac_app.plots.model_error import about_model_error_curve, model_error_curve
from kalmanac_app.plots.places import is_projected, place_columns, place_name
from kalmanac_app.plots.planning import around_the_route, expected_errors, mean_map
from kalmanac_app.plots.routes import leg_length
from kalmanac_app.reports import comparisons
from kalmanac_app.reports.document import (
    MOST_ROWS_UNBROKEN,
    Document,
    left_out_in_turn,
    the_prior,
    the_scales,
    without_advice,
)

_MOST_FORECASTS_DRAWN = 3
_ROW_INCHES = 0.235


def plan_report(plan: Plan, title: str = "") -> str:
    measured = Quantity.of(plan.output).label
    report = Document(plan.study, title, "Measurement plan", f"Where to measure {measured}")
    rivals = alternative_designs(plan, ignore_progress)
    model_error = model_error_curve(plan)
    is_checked = plan.validated_goal_gain() is not None

    found = wording.finding(plan, " (checked on runs left out)" * is_checked)
    unknown = wording.left_unknown(plan, "The plan hardly narrows") * bool(plan.outlook)
    proposal = _proposal(plan, is_evenly_spread(plan, rivals))
    report.section(
        "Summary",
        html("{} {} {}{}", proposal, found, comparisons.in_summary(plan, rivals), unknown),
    )
    up_front = [set_aside(plan), *floor_notes(plan.study, plan.campaign, plan.cells)]
    up_front += [*past_the_runs(plan), about_the_approach(plan.route) if plan.route else ""]
    warnings = map(without_advice, [*doubts(plan).notes, *filter(None, up_front)])
    report.caveat(
        "The model does not fit the observations so far, so the plan overrates what is known now "
        "and underrates the new sites." * (not plan.campaign.knowledge.is_credible),
        *(with_labels(one, plan.study) for one in warnings),
        are_apart=True,
    )
    report.caveat(
        "The errors were not checked on runs left out, and so are too hopeful." * (not is_checked),
        (pins := plan_captions.about_pins(plan)) and f"{pins}.",
        plan.too_few_runs and without_advice(plan.too_few_runs),
        wording.why_so_little(plan),
        site_wording.about_hazards(plan),
        wording.model_error_allowed(plan, "The plan"),
        plan.campaign.assumes_a_perfect_model and model_error.caption and f"{model_error.caption}.",
        are_apart=True,
    )
    route, runs = ", and the route from the camp" * bool(plan.route), len(plan.study.ensemble)
    report.map(
        mean_map(plan, has_lengths=False),
        plan.output,
        f"{_the_sites(plan)}{route}. Colours give the {mean_of(plan.output)} of {runs:,} runs.",
    )
    report.end_first_page(wording.alarm(plan, "There is reason for care:").striptags())

    _add_the_sites(report, plan)

    report.section("What the measurements would tell")
    _errors(report, plan)

    comparisons.add_section(report, plan, rivals)

    report.section("Assumptions")
    report.points(_assumptions(plan))
    report.notes([note for note in assumed(plan) if note not in up_front])

    report.section("If the model is wrong")
    report.figure(
        model_error,
        (6, 3.3 if plan.campaign.outputs[1:] else 2.5),
        f"What {_the_sites(plan).lower()} would give, as claimed, if even the best run misses the "
        "real world by so much."
        + f" {model_error.caption}, as the diamond shows." * bool(model_error.caption)
        + "".join(f" {sentence}." for sentence in about_model_error_curve(plan)),
    )
    return report.finished(_methods(plan))


def _the_sites(plan: Plan) -> str:
    return "The sites" if plan.cells[1:] else "The site"


def _add_the_sites(report: Document, plan: Plan) -> None:
    report.section(_the_sites(plan))
    with_one, route = [*alternatives.fallbacks(plan)], plan.route
    if route and (closer := around_the_route(plan)):
        # The map leaves room for the table on its page, unless that is long enough to be split.
        rows = 1 + len(plan.cells) + len(route.trips)
        height = 5 if rows > MOST_ROWS_UNBROKEN else min(5, 7.5 - _ROW_INCHES * rows)
        spares = f", with the fallback{'s' * bool(with_one[1:])}" * bool(with_one)
        caption = f"The route, enlarged{spares}."
        report.figure(closer, (6.5, height), caption)
    order = "in the order of their visit. They are numbered" if route else "numbered"
    order = f", {order} so that each adds most to those before it" * bool(plan.cells[1:])
    lengths = f"Lengths include no reserve. {site_wording.about_rounding(route)}" if route else ""
    observed = ", and the observed one is from the study's data" * any(_observed(plan, plan.cells))
    report.table(
        _sites(plan),
        f"{_the_sites(plan)}{order}. The expected value is the median of the runs"
        f"{observed}.{_trip_lengths(plan)} {lengths}".rstrip(),
    )
    in_doubt = (
        _fast_detours(plan),
        site_wording.doubts_about_fallbacks(plan),
        "The field card names the fallbacks that are close to another or to a site."
        * bool(site_wording.crowded_fallbacks(plan)),
    )
    report.say(
        site_wording.about_fallbacks(plan, _how_far_to_fall_back(plan))
        + _gps_names(with_one) * bool(route and plan.grid.lon_lat is not None),
        " ".join(filter(None, in_doubt)),
        comparisons.dearest_sites(plan),
    )


def _fast_detours(plan: Plan) -> str:
    tracks = fast_tracks(plan)
    sites = [one for one in range(len(plan.cells)) if tracks & {way_name(one), bypass_name(one)}]
    return (
        f"For {numbered_sites(sites)}, the way to or from the fallback crosses fast-flowing ice."
        * bool(sites)
    )


def _gps_names(with_a_fallback: list[int]) -> str:
    site = min(with_a_fallback, default=0)
    spare = f" and its fallback {fallback_name(site)}" * bool(with_a_fallback)
    return f" In the GPS files, site {site + 1} is {waypoint_name(site)}{spare}."


def _proposal(plan: Plan, is_even: bool) -> str:
    what = in_words([Quantity.of(output).label for output in plan.campaign.outputs])
    camp = ""
    if plan.route:
        place = place_name(plan.grid, camp_on(plan.grid, plan.settings)[0])
        camp = (
            f", {'by air' if plan.settings.travel == 'air' else 'over the ground'} from a camp "
            f"at {place}"
        )
    sites = counted(len(plan.sites), "evenly spread " * (is_even and len(plan.sites) > 1) + "site")
    if plan.settings.min_spacing and len(plan.sites) > 1:
        sites += f" {_spacing(plan)}"
    aimed_at, aim = [plan.study.parameters[i].label for i in goal_parameters(plan)], ""
    if not plan.outlook and len(aimed_at) < len(plan.study.parameters):
        aim = f" The aim is to narrow {in_words(aimed_at, most=8)}."
    return f"The plan is to measure the {what} at {sites}{camp}.{aim}"


def _spacing(plan: Plan) -> str:
    distance = distance_name(plan.settings.min_spacing, plan.grid.distance_units)
    return f"at least {distance} apart" + " on the map" * is_projected(plan.grid)


def _sites(plan: Plan) -> Markup:
    route, campaign = plan.route, plan.campaign
    order = route.order if route else list(range(len(plan.cells)))
    cells, worths = [plan.cells[site] for site in order], alternatives.site_worth(plan)
    names = site_wording.site_names(plan)
    columns: dict[str, list[str]] = {"Site": [names[site] for site in order]}
    columns |= place_columns(plan.grid, cells, decimals=3)
    at = campaign.columns.reshape(len(campaign.outputs), -1)[:, cells]
    for output, own in zip(campaign.outputs, at, strict=True):
        quantity, runs = Quantity.of(output), plan.study.ensemble.outputs_at(own)
        heading = "Expected" + f" {quantity.label}" * (len(at) > 1)
        medians = np.median(runs, axis=0)
        spread = min(np.median(runs.std(axis=0)), np.abs(medians).max())
        columns[heading] = [
            "≤ " * output.transform.is_floored(median) + quantity.value(median, spread)
            for median in medians
        ]
    if any(seen := _observed(plan, cells)):
        columns["Observed"] = seen
    spares = (worths[site].fallback for site in order)
    columns["Fallback"] = [
        "none" if cell is None else site_wording.place_of(plan, cell) for cell in spares
    ]
    rows = list(zip(*columns.values(), strict=True))
    if route is None:
        return table(list(columns), rows)
    visits, home = iter(rows), ["Camp", *[""] * (len(columns) - 1)]
    if plan.grid.lon_lat is not None:
        home[1:3] = place_name(plan.grid, camp_on(plan.grid, plan.settings)[0]).split(", ")
    has_trips = len(route.trips) > 1
    return table(
        [*["Trip"] * has_trips, *columns, "From the last stop"],
        [
            [
                *[str(trip)] * has_trips,
                *(next(visits) if leg < len(legs) - 1 else home),
                leg_length(route, length),
            ]
            for trip, legs in enumerate(route.legs, 1)
            for leg, length in enumerate(legs)
        ],
    )


def _observed(plan: Plan, cells: list[int]) -> list[str]:
    """What the study has observed in each cell. With several quantities the table has no room."""
    if plan.campaign.outputs[1:]:
        return []
    seen = (site_wording.observed_in(plan, plan.output, cell) for cell in cells)
    return [one and with_units(one, Quantity.of(plan.output).units) for one in seen]


def _how_far_to_fall_back(plan: Plan) -> str:
    gaps, units = alternatives.fallback_gaps(plan)
    if not gaps:
        return ""
    ends = dict.fromkeys(distance_name(end(gaps.values()), units) for end in (min, max))
    really = " over the ground" if is_traverse(plan) else " on Earth" * is_projected(plan.grid)
    which = "each" if len(gaps) > 1 else "the one fallback"
    return f"In this plan, {which} is {' to '.join(ends)} from its site{really}."


def _trip_lengths(plan: Plan) -> str:
    if plan.route is None or not plan.route.trips[1:]:
        return ""
    lengths = [plan.route.with_units(legs.sum()) for legs in plan.route.legs]
    return f" The trips are of {in_words(lengths, most=12)}."


def _errors(report: Document, plan: Plan) -> None:
    pair, outlook = (
        chosen_pair(plan.study, None, None, wording.most_narrowed(plan)),
        plan.outlook,
    )
    where = plan_captions.where_it_is_drawn(plan)
    if outlook is None:
        where = where or "Only the measured values will say where the result will lie"
        subject = (
            f"The 90% regions of {in_words([plan.study.parameters[i].label for i in pair])}"
            if plan.study.parameters[1:]
            else "The parameter's distribution"
        )
        captions = [f"{subject}, before and after measuring."]
    elif outlook.areas is None:
        where = where or plan_captions.PLACED_BY_DATA
        captions = [
            f"The forecast of {one.label}, before and after measuring, as normal curves with the "
            "widths of the 90% intervals."
            for one in quantities_of(outlook)
        ]
    else:
        captions = [f"The error of {outlook.labels[0]}, before and after measuring."]
    for index, caption in enumerate(captions[:_MOST_FORECASTS_DRAWN]):
        caption += f" {where}." * bool(where)
        report.figure(
            expected_errors(plan, pair, index),
            (6, 2.5 if outlook and outlook.areas is None else 2.9),
            caption,
        )
    report.table(
        wording.errors_table(plan),
        f"Half the width of each 90% interval. Claimed errors trust the runs that chose "
        f"{_the_sites(plan).lower()}, and so are usually too small. Validated errors are measured "
        "on runs left out, and are the ones to quote."
        + f" Only the first {_MOST_FORECASTS_DRAWN} forecasts are drawn."
        * bool(captions[_MOST_FORECASTS_DRAWN:]),
    )
    report.say(wording.about_errors_table(plan))


def _assumptions(plan: Plan) -> Iterator[object]:
    settings, campaign, grid = plan.settings, plan.campaign, plan.grid
    yield the_prior(plan.study)
    yield the_scales(plan.study, campaign.outputs)
    layer = f" The first is multiplied by the layer “{settings.sd_map}”." * bool(settings.sd_map)
    yield (
        f"One measurement has an error (sd) of {wording.measurement_errors(plan)}, independent of "
        f"all others.{layer}"
    )
    yield site_wording.about_cells(plan)
    yield html(
        "{} A fault that all the runs share does not show in the validation.",
        wording.model_error_allowed(plan, "The plan"),
    )
    if plan.cells[1:] and not campaign.assumes_a_perfect_model:
        yield "The model's errors at different sites are taken to be independent."
    yield "The model is treated as linear over the range of the runs, and the rest as noise."
    yield wording.taper(plan).assumption
    # The constraints count observed cells as stations too, and those have a note of their own.
    if stations := cells_at(grid, station_places(plan.study, grid, settings, []), "existing"):
        yield f"The plan builds on {counted(len(stations), 'existing station')}."
    allowed, limits = campaign.constraints.allowed, []
    crossed = int(crossed_only(plan).sum())
    if allowed is not None and (closed := (~allowed).sum() - crossed):
        yield f"The plan rules out {closed:,} of the map's {len(allowed):,} cells."
    why = ", as a site there was turned down" * (crossed <= len(settings.banned))
    yield (
        crossed
        and f"Sites are kept out of {counted(crossed, 'cell')} that the route may cross{why}."
    )
    is_spaced = bool(settings.min_spacing and plan.cells[1:])
    if is_spaced:
        limits.append(f"are {_spacing(plan)}")
    if plan.route and settings.route_length:
        trips = f"{len(plan.route.trips)} trips" if plan.route.trips[1:] else "one trip"
        limits.append(
            f"can be visited in {trips} of at most {plan.route.with_units(settings.route_length)}"
        )
    if pins := len(campaign.constraints.pinned):
        some = f"include {pins} that " * bool(plan.cells[1:])
        limits.append(f"{some}{'was' if pins == 1 else 'were'} pinned by hand")
    yield limits and f"{_the_sites(plan)} {in_words(limits)}."
    if plan.route and is_spaced and is_projected(grid):
        yield (
            "Spacing is measured in the map's projection, and legs as true distances, so a leg can "
            "be a little shorter than the spacing."
        )
    if is_traverse(plan):
        yield (
            "Once on the model's map, legs over the ground stay on it and out of any ruled-out "
            "area."
        )
    for names, words in (
        (settings.exclude_layers, "No site is in"),
        (settings.include_layers, "Sites are kept within"),
    ):
        yield (
            names
            and f"{words} the layer{'s' * bool(names[1:])} {in_words([f'“{n}”' for n in names])}."
        )
    for name, limit in settings.exclude_above:
        output = plan.study.output(name)
        yield (
            f"Cells are ruled out where the {limited_label(plan.study, output)} is above "
            f"{with_units(short(limit, 6), Quantity.of(output).units)} in over 5% of the runs."
        )
    yield settings.budget and _the_budget(plan, settings.budget)


def _the_budget(plan: Plan, budget: float) -> str:
    settings, grid = plan.settings, plan.grid
    words = f"Sites may cost {short(budget)} in all. One costs {short(settings.cost_per_site)}"
    words += f" times the layer “{settings.cost_map}”" * bool(settings.cost_map)
    if settings.base_camp is not None and (rate := cost_per_distance(grid, settings)):
        words += f", plus 1 for each {distance_name(1 / rate, grid.distance_units)} from the camp"
    return f"{words}."


def _methods(plan: Plan) -> str:
    chosen = [plan.study.parameters[index].label for index in goal_parameters(plan)]
    nuisance = ", with the others as nuisance" * (len(chosen) < len(plan.study.parameters))
    goals = {
        "all": "the volume of the parameters' posterior (D-optimality)",
        "parameters": f"the {'volume' if chosen[1:] else 'width'} of the posterior of "
        f"{in_words(chosen)}{nuisance}",
        "trace": "the parameters' mean relative variance (A-optimality)",
        "forecast": "the variance of the forecast",
        "map": "the map's mean variance",
    }
    goal = goals[plan.settings.goal]
    search = (
        "inserting and exchanging stops within the limit on each trip"
        if plan.route
        else "Fedorov's exchange from several starts"
    )
    choice, repeated = (
        (f"chosen to minimise {goal}, by {search}", "the fit and the search were")
        if plan.search.wanted
        else (f"pinned by hand, and judged by {goal}", "the fit was")
    )
    checked = f"{left_out_in_turn(plan.problem.identities)} Each time, {repeated} repeated."
    return (
        f"The covariances of an ensemble of {len(plan.study.ensemble):,} runs give the ensemble "
        "Kalman filter's posterior for any set of sites, before their values are known (Higdon et "
        f"al., 2013). {_the_sites(plan)} {'were' if plan.cells[1:] else 'was'} {choice}, with the "
        f"random seed {plan.settings.seed}."
        + (f" {plan.outlook.way_in_words}" if plan.outlook else "")
        + checked * (plan.validated_goal_gain() is not None)
    )
