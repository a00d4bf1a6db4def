"""Run from outside the checkout by an installed Kalmanac: its commands and examples must work."""

import json
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from urllib.request import urlopen

from kalmanac.examples.catalogue import EXAMPLES, TEMPLATE, load_example
from kalmanac_app import CalibrationExplorer, Lesson, PlanExplorer

COMMAND = str(Path(sys.executable).with_name("kalmanac"))


def run(*arguments):
    return subprocess.run(
        [COMMAND, *map(str, arguments)], check=True, stdout=subprocess.PIPE
    ).stdout


assert "site-packages" in str(TEMPLATE), "this is the checkout, not an installed copy"
with tempfile.TemporaryDirectory() as folder:
    run("init", TEMPLATE, "--out", f"{folder}/study.toml")
    assert (
        json.loads(run("calibrate", f"{folder}/study.toml", "--json", "--out", folder))["runs_used"]
        == 12
    )
    run("design", load_example("ice-sheet").folder / "noisy.toml", "--sites", 2, "--out", folder)

# A page is sent before its answer is worked out, so the answers are checked here.
assert Lesson().settled
for example in map(load_example, EXAMPLES):
    # The tests have the whole search, of which one start uses all the same code and files.
    design = example.spec.design.changed(restarts=0)
    study = replace(example, spec=example.spec.model_copy(update={"design": design}))
    assert CalibrationExplorer(study).settled
    assert not example.spec.design.model_fields_set or PlanExplorer(study).settled

server = subprocess.Popen(
    [COMMAND, "serve", "--no-browser", "--port", "0"], stderr=subprocess.PIPE, text=True
)
try:
    address = next(found[0] for line in server.stderr if (found := re.search(r"http://\S+", line)))
    for page in ("learn", "plan", "data", "calibrate"):
        assert b"Kalmanac" in urlopen(f"{address}?page={page}", timeout=120).read()
finally:
    server.kill()
assert "Traceback" not in (log := server.stderr.read()), log
print("The installed copy works.")
