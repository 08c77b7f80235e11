import re
import shlex

import pytest

from cilm.cli.config import flags_of
from cilm.cli.main import make_app, run
from cilm.cli.openings import OPENINGS


@pytest.mark.parametrize("command", OPENINGS)
def test_help_starts_with_an_example_that_parses_and_real_options(command, capsys):
    purpose, example, options = OPENINGS[command]
    app = make_app()
    assert app.parse_args(shlex.split(example)[1:], exit_on_error=False)[0].__name__ == command
    assert set(re.findall(r"--([\w-]+)", " ".join(options))) <= flags_of(app, command)
    assert run([command, "--help"]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith(f"Example: cilm {command}")
    assert " ".join(purpose.split()) in " ".join(printed.split())
