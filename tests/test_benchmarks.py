"""The benchmarks' optional peers. Speed itself is never tested."""

import os
from importlib import import_module

import pytest

from benchmarks.timing import optional_peer


def test_a_missing_peer_is_skipped_with_a_word(capsys):
    assert optional_peer("absent_peer.ensemble", "The peer") is None
    assert "The peer is skipped" in capsys.readouterr().out


def test_openvino_cannot_send_telemetry():
    assert os.environ["OPENVINO_TELEMETRY_OPTOUT"] == "1"
    with pytest.raises(ImportError, match="None in sys"):
        import_module("openvino_telemetry")
