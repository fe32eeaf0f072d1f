import pytest

from streamer.cli.main import main
from tests.support.scripted_service import ScriptedService


@pytest.mark.parametrize(("word", "attending"), [("false", False), ("True", True)])
def test_attend_sends_a_truth_value(word, attending):
    with ScriptedService() as service:
        assert main(["control", "attend", word, "--control", service.control, "--timeout", "30"]) == 0
        assert service.requests == [{"action": "attend", "attending": attending}]
