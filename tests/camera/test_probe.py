import json
import socket
import subprocess

import cv2
import psutil

from testbed import needs
from tests.camera.footage import CANARY, numbered_clip, write_secret
from tests.camera.http_camera import HttpCamera, mjpeg


def probe(*arguments):
    return subprocess.run([*needs.FRESHFRAME, "probe", *arguments], capture_output=True, text=True)


def test_it_prints_the_upright_size_and_saves_a_snapshot(tmp_path, timed):
    clip = numbered_clip(tmp_path / "a.mp4", fps=10, rotation=90)
    info = json.loads(probe(clip, "--snapshot", tmp_path / "a.jpg").stdout)
    assert (2 if timed else 0) < info.pop("fps") < 20
    assert info == {"codec": "h264", "width": 96, "height": 160}
    assert cv2.imread(str(tmp_path / "a.jpg")).shape == (160, 96, 3)


def test_a_missing_file_is_bad_input(tmp_path):
    done = probe(tmp_path / "a.mp4")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == f"freshframe probe: there is no file {tmp_path}/a.mp4\n"


def test_a_wrong_password_gives_one_line_without_it(tmp_path):
    with HttpCamera(mjpeg(), login=("admin", "other")) as server:
        secret = write_secret(tmp_path, "admin", CANARY)
        done = probe(server.url(f"/v?pwd={CANARY}", f"admin:{CANARY}"), "--credentials", secret)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert "password" in done.stderr
    assert "c4n" not in done.stderr


def test_a_password_in_the_url_leaves_the_process_list():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(60)
        url = f"http://admin:canary@127.0.0.1:{silent.getsockname()[1]}/"
        with subprocess.Popen([*needs.FRESHFRAME, "probe", url]) as probing, silent.accept()[0]:
            listed = psutil.Process(probing.pid).cmdline()
            probing.kill()
    assert "probe" in listed
    assert "canary" not in str(listed)
