"""`probe`, `run` and `validate` read a URL alike, and print nothing secret of it."""

import json
import subprocess

import pytest

from freshframe.cli.main import main
from freshframe_inference.camera import Camera
from testbed import needs
from tests.camera.footage import first_fault, numbered_clip, outcome, until
from tests.camera.http_camera import HttpCamera, mjpeg


def manifest(folder, url):
    stream = {"apiVersion": "freshframe.dev/v1alpha1", "kind": "VideoStream"}
    stream |= {"metadata": {"name": "gate"}, "spec": {"source": {"url": url}}}
    (folder / "gate.json").write_text(json.dumps(stream))
    return str(folder / "gate.json")


@pytest.mark.parametrize(
    "form", [" {} ", "{}\r\n", "\t{}", "\ufeff{}\u00a0", "\u200b{}"], ids=ascii
)
def test_blanks_and_capitals_are_no_obstacle(tmp_path, capsys, form):
    clip = numbered_clip(tmp_path / "a.mp4")
    with HttpCamera(mjpeg()) as server:
        for url in (server.url("/Video"), "demo://far?seed=2", clip.as_uri(), str(clip)):
            scheme, separator, rest = url.rpartition("://")
            pasted = form.format(scheme.upper() + separator + rest)
            assert main(["validate", manifest(tmp_path, pasted)]) == 0
            assert json.loads(capsys.readouterr().out)[0]["spec"]["source"]["url"] == url
            with Camera(pasted) as camera:
                assert outcome(camera) == "Connected"
    assert set(server.paths) == {"/Video"}


@pytest.mark.slow
def test_run_plays_a_pasted_url(tmp_path):
    results = tmp_path / "results"
    with HttpCamera(mjpeg()) as server:
        command = [*needs.FRESHFRAME, "run", "--camera", f" {server.url().upper()} "]
        command += ["--model", "demo-small", "--port", "0", "--results", results]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as running:
            try:
                until(lambda: running.poll() or (results.exists() and results.read_text()))
            finally:
                running.terminate()
    assert '"objects"' in results.read_text()


@pytest.mark.parametrize(
    "url",
    [
        " RTPS://127.0.0.1/t0ken",
        "rtsp:/127.0.0.1/t0ken",
        " rtsp://127.0.0.1:99999/t0ken",
        "rtsp:///t0ken",
        "demo://street\nt0ken",
    ],
)
def test_what_one_refuses_all_refuse(tmp_path, capsys, url):
    assert main(["validate", manifest(tmp_path, url)]) == 2
    assert main(["run", "--camera", url]) == 2
    with Camera(url) as camera:
        assert first_fault(camera).reason == "InvalidURL"
    assert "t0ken" not in "".join([*capsys.readouterr(), camera.state.message])


@pytest.mark.parametrize(
    "url",
    ['"rtsp://camera.invalid/t0ken"', "rtsp//camera.invalid/t0ken", "127.0.0.1/t0ken", "a:1/t0ken"],
)
def test_a_url_that_reads_as_a_missing_file_keeps_its_path_to_itself(tmp_path, capsys, url):
    assert main(["run", "--camera", url]) == main(["run", manifest(tmp_path, url)]) == 2
    with Camera(url) as camera:
        assert first_fault(camera).reason == "FileNotFound"
    assert "t0ken" not in "".join([*capsys.readouterr(), camera.state.message])
