import pytest

from cilm.cli import main
from cilm.runtime.errors import InputError


@pytest.fixture
def refusal(monkeypatch, capsys):
    """Run a command line that must be refused, and give the notice of its error.

    The code is None where the parser refuses it. `naming` are the things at fault, which the message must name.
    """

    def check(arguments, code, *naming):
        notices, dispatch = [], main._dispatch

        def keeping_the_notice(*given):
            try:
                dispatch(*given)
            except InputError as error:
                notices.append(error.notice)
                raise

        capsys.readouterr()
        with monkeypatch.context() as patch:
            patch.setattr(main, "_dispatch", keeping_the_notice)
            assert main.run(arguments) == 2
        printed = capsys.readouterr()
        message = printed.err.split("Error: ", 1)[1]
        assert printed.out == ""
        assert [notice.code for notice in notices] == ([] if code is None else [code])
        assert [words for words in (*notices, *naming) if words not in message] == []
        return notices[0] if notices else None

    return check
