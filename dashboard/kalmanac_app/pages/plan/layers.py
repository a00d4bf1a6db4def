"""The controls that say what a study's layers are for."""

from typing import TypeVar

from kalmanac.planning.places import layers_in_use
from kalmanac.study.data import Study
from kalmanac.study.settings import DesignSettings
from kalmanac_app.pages.controls import Button, Control, Menu, MultiChoice, Upload

Settings = TypeVar("Settings", bound=DesignSettings)
_LISTS = {
    "exclude_layers": "Rule out",
    "include_layers": "Keep sites in",
    "existing_layers": "Stations at",
}
_MAPS = {"cost_map": "Cost layer", "sd_map": "Error layer"}


def layer_controls(study: Study) -> list[Control]:
    layers = {name: name for name in study.layers}
    upload = Upload(
        "layer",
        "Add a layer",
        help="GeoJSON, GeoPackage, KML, GPX, GeoTIFF, NetCDF, a CSV of points, "
        "or all the parts of a shapefile.",
        advanced=True,
    )
    uses = [
        *(MultiChoice(key, label, options=layers, advanced=True) for key, label in _LISTS.items()),
        *(
            Menu(key, label, options={None: "None"} | layers, advanced=True)
            for key, label in _MAPS.items()
        ),
    ]
    return [upload, *uses * bool(layers)]


def ask_about_a_layer(study: Study, choices: DesignSettings) -> list[Control]:
    """The latest layer's usual uses stand in the open until it has one."""
    if not study.layers or (name := [*study.layers][-1]) in layers_in_use(choices):
        return []
    uses = [Button(label, {key: (*getattr(choices, key), name)}) for key, label in _LISTS.items()]
    advice = "It has no effect yet. Advanced has other uses."
    return [Control(f"use of {name}", f"The layer {name}", help=advice, buttons=uses)]


def without_layer(choices: Settings, name: str) -> Settings:
    lists = {key: [one for one in getattr(choices, key) if one != name] for key in _LISTS}
    maps = {key: None for key in (*_MAPS, "model_error") if getattr(choices, key) == name}
    return choices.changed(**lists, **maps)
