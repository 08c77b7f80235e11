import subprocess
import sys

import pytest

import cilm
from cilm.runtime.parallel import using
from cilm.workflows import compile_ahead
from cilm.workflows.compile_ahead import HIDDEN, SIMULATOR, compiling_ahead

SAME_TYPES = """
import cilm
from cilm.workflows import compile_ahead

for _, start in compile_ahead._STAGES.values():
    start()
outbreak = cilm.read_outbreak(cilm.example().table, detected="detected", removed="culled", latent=2)
model = cilm.Model(susceptibility="fenced", delay=4)
cilm.predict(cilm.fit(model, outbreak, draws=10, warmup=0, chains=1), 2, simulations=2)
print([len(unit.dispatcher.overloads) for unit, _ in compile_ahead._STAGES.values()])
"""


def test_the_tiny_outbreak_compiles_what_a_real_one_needs():
    assert subprocess.check_output([sys.executable, "-W", "ignore", "-c", SAME_TYPES]).strip() == b"[1, 1, 1]"


@pytest.mark.parametrize(("missing", "threads", "n_helpers"), [(True, 2, 3), (True, 1, 0), (False, 2, 0)])
def test_a_helper_starts_only_if_it_can_help_and_never_outlives_the_command(
    monkeypatch, missing, threads, n_helpers
):
    helpers, start = [], subprocess.Popen

    def spy(*arguments, **options):
        helpers.append(start(*arguments, **options))
        return helpers[-1]

    monkeypatch.setattr(compile_ahead, "is_missing", lambda dispatcher: missing)
    monkeypatch.setattr(subprocess, "Popen", spy)
    with (
        pytest.raises(cilm.InputError),
        using(threads),
        compiling_ahead(HIDDEN),
        compiling_ahead(HIDDEN + SIMULATOR),
    ):
        raise cilm.InputError("The command failed.")
    assert len(helpers) == n_helpers
    assert all(helper.poll() is not None for helper in helpers)
