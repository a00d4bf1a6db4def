"""The explorers in JupyterLab and in a user's own layout, and the dashboard under `panel serve`."""

import json
import subprocess
from contextlib import contextmanager

import pytest

from browsing import KALMANAC, Server, Visitor, free_port
from kalmanac import load_study, plan_sites
from studies import write_map_study

OWN_APP = """
import panel as pn
from kalmanac_app import PlanExplorer

explorer = PlanExplorer({path!r}, sites=2)
more = pn.widgets.Button(label="Seven", on_click=lambda _: setattr(explorer, "sites", 7))
mine = pn.bind(lambda plan: f"Mine has {{len(plan.sites) if plan else 0}}", explorer.param.result)
layout = pn.Column(pn.Row(more, mine), explorer)
"""
CELLS = [
    "from kalmanac_app import Lesson, PlanExplorer\n"
    "first = PlanExplorer('study.toml', sites=2)\nfirst",
    "second = PlanExplorer('study.toml', sites=6, map='spread')\nsecond",
    "print('Now', first.sites, len(first.result.sites), len(first.pinned), second.sites)\n"
    "second.sites = 4\nprint('Then', len(second.result.sites))",
]


@contextmanager
def visiting(browser, server, **screen):
    with server:
        user = Visitor(browser, server, **screen)
        try:
            yield user
            # Before the tab closes, as Panel's own server logs a traceback for a write cut short
            assert "Traceback" not in server.log, server.log
        finally:
            user.context.close()


def panel_serve(*arguments):
    return Server(
        "-m", "panel", "serve", "--address", "localhost", "--port", free_port(), *arguments
    )


@pytest.mark.installed
def test_panel_serve_runs_the_dashboard_under_a_prefix_and_a_reload_keeps_its_files(
    browser, tmp_path
):
    path = write_map_study(tmp_path)
    ask = [Server.python, *KALMANAC, "entry-file"]
    entry = subprocess.check_output(ask, text=True).strip()
    with visiting(browser, panel_serve(entry, "--prefix", "lab/ice", "--args", path)) as user:
        assert user.server.address.endswith("/lab/ice/dashboard")
        user.open().slide("Design size", "ArrowRight")
        user.waits_for(".sites", plan_sites(load_study(path), sites=4).sites)
        user.press("Advanced")
        (tmp_path / "huts.csv").write_text("x,y\n35,5\n")
        user.upload(tmp_path / "huts.csv", to="Add a layer")
        user.page.wait_for_url("**/lab/ice/dashboard?page=plan&study=yours-*&sites=4")
        user.page.reload()
        user.settle().press("Export")
        assert "huts.csv" in load_study(user.download("Save as one file")).layers
        assert user.faults == []


@pytest.mark.installed
def test_an_explorer_and_a_users_own_widgets_follow_each_other(browser, tmp_path):
    path = write_map_study(tmp_path)
    (tmp_path / "mine.py").write_text(
        OWN_APP.format(path=str(path)) + "pn.template.BootstrapTemplate(main=[layout]).servable()"
    )
    with visiting(browser, panel_serve(tmp_path / "mine.py")) as user:
        user.open().sees("Mine has 2")
        user.press("Seven")
        user.waits_for(".sites", plan_sites(load_study(path), sites=7).sites)
        user.sees_slider_at("Design size", "7 sites")
        user.slide("Design size", "ArrowLeft")
        user.sees("Mine has 6")
        sidebar, card = (
            user.page.locator(one).first.bounding_box() for one in (".sidebar", ".card")
        )
        assert sidebar["width"] < 300 < card["height"] and card["x"] > sidebar["x"] + 200
        assert user.faults == []


@pytest.mark.installed
def test_a_layout_made_before_its_server_starts_works_again_after_a_reload(browser, tmp_path):
    path = write_map_study(tmp_path)
    show = f"layout.show(port={free_port()}, address='localhost', open=False)"
    with visiting(browser, Server("-u", "-c", OWN_APP.format(path=str(path)) + show)) as user:
        for count in (3, 4):
            user.open().slide("Design size", "ArrowRight")
            user.sees(f"Mine has {count}")
            user.waits_for(".sites", plan_sites(load_study(path), sites=count).sites)
            user.settle()
        assert user.faults == []


@pytest.mark.installed
def test_two_explorers_on_one_page_of_jupyterlab(browser, tmp_path):
    study = load_study(write_map_study(tmp_path))
    cells = [
        {
            "cell_type": "code",
            "id": f"c{n}",
            "metadata": {},
            "source": code,
            "outputs": [],
            "execution_count": None,
        }
        for n, code in enumerate(CELLS)
    ]
    metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook = {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
    (tmp_path / "two.ipynb").write_text(json.dumps(notebook))
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    lab = Server(
        *("-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=localhost"),
        f"--port={free_port()}",
        f"--ServerApp.root_dir={tmp_path}",
        "--IdentityProvider.token=test",
        "--LabApp.news_url=",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        **{name: str(tmp_path / name) for name in folders},
    )
    with visiting(browser, lab, height=2000) as user:
        page, sent = user.page, []
        page.on("websocket", lambda socket: socket.on("framesent", lambda data: sent.append(data)))
        page.goto(lab.address.partition("lab")[0] + "lab/tree/two.ipynb?token=test")
        user.sees("| Idle")

        def run(cell):
            page.locator(".jp-Cell .cm-content").nth(cell).click()
            page.keyboard.press("Control+Enter")
            return page.locator(".jp-Cell").nth(cell)

        first = run(0)
        first.get_by_text("These 2 sites").wait_for()
        second = run(1)
        second.get_by_text("These 6 sites").wait_for()
        first.get_by_role("slider", name="Design size").press("ArrowRight")
        first.get_by_text("These 3 sites").wait_for()
        user.waits_for(".sites", plan_sites(study, sites=3).sites, document=0)
        first.get_by_role("application").press("Enter")
        first.get_by_text("Pinned").first.wait_for()
        first.locator('[data-settled="true"]').wait_for()
        run(2)
        user.sees("Now 3 3 1 6")
        user.sees("Then 4")
        second.locator('[aria-label="Design size"][aria-valuetext="4 sites"]').wait_for()
        user.waits_for(".sites", plan_sites(study, sites=4).sites, document=-1)
        second.get_by_role("button", name="Export").click()
        assert len(json.loads(user.download("JSON").read_text())["sites"]) == 4
        # A change that came back from the browser could undo a newer one.
        assert "value_throttled" in str(sent) and "data-settled" not in str(sent)
