"""The dashboard for `panel serve`, which runs this file once for each visit.

`kalmanac entry-file` prints its path. A study to offer ahead of the examples follows `--args`.
"""

import sys

import panel as pn

from kalmanac import load_study
from kalmanac_app.app import App
from kalmanac_app.server import prepare

prepare()
paths = sys.argv[1:]
if paths[1:]:
    raise ValueError("Give one study file after --args, or none.")
study = pn.state.as_cached("kalmanac", load_study, path=paths[0]) if paths else None
App(study).template.servable(title="Kalmanac")
