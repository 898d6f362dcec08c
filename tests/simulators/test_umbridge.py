"""`UMBridge` against the reference server, started here on loopback."""

import pickle
import socket
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from bayes_aetc.errors import AETCError, InputError, ModelError
from bayes_aetc.simulators.umbridge import UMBridge

pytest.importorskip("umbridge")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the server inherits a socket")

SERVER = """
import os, socket, sys, time
import umbridge
from aiohttp import web

class Served(umbridge.Model):
    def __init__(self, name, inputs, outputs, fn):
        super().__init__(name)
        self.inputs, self.outputs, self.fn = inputs, outputs, fn
    def get_input_sizes(self, config): return self.inputs
    def get_output_sizes(self, config): return self.outputs
    def supports_evaluate(self): return True
    def __call__(self, x, config): return self.fn(x, config)

# serve_models would listen on every interface.
run_app, listener = web.run_app, socket.socket(fileno=int(sys.argv[1]))
web.run_app = lambda app, port: run_app(app, sock=listener)
umbridge.serve_models([
    Served("power", [1], [1], lambda x, c: [[x[0][0] ** c.get("level", 1)]]),
    Served("swap", [1, 2], [2, 1], lambda x, c: x[::-1]),
    Served("nan", [1], [1], lambda x, c: [[float("nan")]]),
    Served("raises", [1], [1], lambda x, c: 1 / 0),
    Served("short", [1], [2], lambda x, c: x),
    Served("sleeps", [1], [1], lambda x, c: time.sleep(x[0][0]) or x),
    Served("dies", [1], [1], lambda x, c: os._exit(1)),
], max_workers=int(sys.argv[2]))
"""


@contextmanager
def serving(workers=4):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port, handle = listener.getsockname()[1], listener.fileno()
        argv = [sys.executable, "-c", SERVER, str(handle), str(workers)]
        server = subprocess.Popen(argv, pass_fds=[handle])
    with server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "127.0.0.1")
        try:
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()


@pytest.fixture(scope="module")
def url():
    with serving() as address:
        yield address


def test_config_chooses_the_fidelity_and_survives_pickling(url):
    models = [UMBridge(url + "/", "power", config={"level": n}) for n in np.arange(2, 4)]
    assert [pickle.loads(pickle.dumps(model))([3.0]) for model in models] == [9, 27]
    assert [model.__name__ for model in models] == ["power_level_2", "power_level_3"]


def test_a_row_is_cut_into_vectors_and_the_outputs_are_joined(url):
    np.testing.assert_array_equal(UMBridge(url, "swap")([0.1 + 0.2, 2, 3]), [2, 3, 0.1 + 0.2])
    with pytest.raises(InputError, match="takes 3 inputs; a row has 2"):
        UMBridge(url, "swap")([1, 2])


@pytest.mark.parametrize("name", ["powr", None])
def test_an_unknown_name_lists_those_served(url, name):
    with pytest.raises(InputError, match="power, swap, nan, raises"):
        UMBridge(url, name)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("nan", "not JSON|finite"), ("raises", "not JSON"), ("short", "InvalidOutput")],
)
def test_a_failure_on_the_server_is_a_failed_run(url, name, cause):
    with pytest.raises(ModelError, match=f"'{name}'.*({cause})"):
        UMBridge(url, name)([1.0])
    assert UMBridge(url, "power")([2.0]) == 2


def test_a_time_out_only_when_asked_for(url):
    assert UMBridge(url, "sleeps")([0.3]) == 0.3
    with pytest.raises(ModelError, match=r"timed out after 0\.1 s"):
        UMBridge(url, "sleeps", timeout=0.1)([2.0])


def test_runs_queued_behind_one_that_timed_out_do_not_time_out():
    with serving(workers=1) as address:
        slow, other = (UMBridge(address, name, timeout=0.5) for name in ("sleeps", "power"))
        with pytest.raises(ModelError, match="timed out"):
            slow([1.8])
        assert [other([2.0]), slow([0.0])] == [2, 0]


def test_a_server_that_hangs_is_given_up_on(monkeypatch):
    monkeypatch.setattr("bayes_aetc.simulators.umbridge._PATIENCE", 2)
    with serving(workers=1) as address:
        model = UMBridge(address, "sleeps", timeout=0.2)
        for cause in ("timed out", "still busy with an earlier run"):
            with pytest.raises(ModelError, match=cause):
                model([600.0])


def test_inputs_by_name_go_in_order_and_must_be_numbers(url):
    assert UMBridge(url, "swap")({"a": 1, "b": np.array([2.5, 3])}).tolist() == [2.5, 3, 1]
    with pytest.raises(InputError, match="'soil' is 'clay'"):
        UMBridge(url, "power")({"soil": "clay"})


def test_identity_is_the_model_and_its_config(url):
    settings = UMBridge(url, "power", config={"level": 2}, timeout=5).identity()["settings"]
    assert settings == {"model": "power", "config": {"level": 2}}


def test_a_server_that_dies():
    with serving() as address:
        with pytest.raises(ModelError, match=r"'dies'.*Connection"):
            UMBridge(address, "dies")([1.0])
        with pytest.raises(InputError, match="Cannot use the UM-Bridge server"):
            UMBridge(address, "power")


def test_mistakes_in_the_arguments(url, monkeypatch):
    with pytest.raises(InputError, match="url looks like"):
        UMBridge(url.removeprefix("http://"), "power")
    with pytest.raises(InputError, match="config must be a dict of JSON"):
        UMBridge(url, "power", config={"mesh": object()})
    monkeypatch.setitem(sys.modules, "umbridge", None)
    with pytest.raises(AETCError, match=r"bayes-aetc\[umbridge\]"):
        UMBridge(url, "power")
