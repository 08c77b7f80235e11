"""Small projects for the tests of `cilm.project` and of the app's server."""

import time

from cilm.project.folder import Project
from cilm.project.runs import State

FARMS = b"id,x,y,infected,cattle\n007,0,0,1,5\nB,1,0,3,8\nC,0,2,4,2\nD,3,1,,9\nE,2,2,6,4\nF,4,4,,1\n"
_PATIENCE = 600  # in seconds. A first run may have to compile.


def project_with(folder, content=FARMS, name="farms.csv", **settings):
    project = Project(folder)
    project.add_contents([(name, content)])
    project.change(settings)
    return project


def wait_until(is_so):
    deadline = time.monotonic() + _PATIENCE
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def ended(run):
    """A run's status, once it is over."""
    wait_until(lambda: run.status().state is not State.RUNNING)
    return run.status()
