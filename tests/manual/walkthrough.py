"""The walkthrough's commands, and the camera and the ntfy server that its reader has."""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import cv2
import numpy as np

from testbed import needs
from testbed.live import until
from testbed.receivers import Hook
from testbed.rtsp_server import RtspServer, recording
from tests.alerts.samples import is_box
from tests.importers.onvif_device import PASSWORD, USERNAME, OnvifDevice, profile


def blocks(heading):
    page = (needs.ROOT / "docs/walkthrough.md").read_text()
    section = page.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    found = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)
    assert found, heading
    return found


class Reader(contextlib.ExitStack):
    """Types the page's commands in `folder`. The camera and the server listen on `host`."""

    def __init__(self, folder, host="127.0.0.1"):
        super().__init__()
        self.folder, self.host = folder, host

    def __enter__(self):
        clip = needs.data("clips/one-by-one-person-detection.mp4")
        with contextlib.ExitStack() as stack:
            video = RtspServer(
                {"/main": recording(clip)}, host=self.host, login=(USERNAME, PASSWORD)
            )
            profiles = [profile(stack.enter_context(video).url("/main"), 768, 432)]
            camera = stack.enter_context(OnvifDevice(profiles, host=self.host))
            values = {"CAMERA": camera.address, "CAMERA_USER": USERNAME}
            self.phone = Hook(self.host)
            self.phone.status = 200
            self.phone.start()
            stack.callback(self.phone.stop)
            values["PHONE"] = f"ntfy://{self.host}:{self.phone.port}/topic?mode=private"
            assert set(re.findall(r"(\w+)=", blocks("Install")[-1])) == set(values)
            self.environment = os.environ | values
            self.environment["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
            self.push(stack.pop_all())
        return self

    def type(self, commands):
        with self.start(commands) as shell:
            shell.communicate(f"{PASSWORD}\n", timeout=240)
        assert shell.returncode == 0, shell.output()
        return shell.output()

    @contextlib.contextmanager
    def start(self, commands):
        """Leaving it is Ctrl-C."""
        log = self.folder / f"terminal-{len(list(self.folder.glob('terminal-*')))}"
        with log.open("w") as output:
            shell = subprocess.Popen(
                ["bash", "-ec", commands],
                cwd=self.folder,
                env=self.environment,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                text=True,
                start_new_session=True,
            )
        shell.output = log.read_text
        with shell:
            try:
                yield shell
            finally:
                if shell.poll() is None:
                    os.killpg(shell.pid, signal.SIGINT)

    def gets_the_alert(self, stream="gate"):
        path, _, jpeg = until(lambda: self.phone.requests)[0]
        assert parse_qs(urlsplit(path).query)["title"] == [f"{stream}: person in yard"]
        picture = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR)
        assert picture.shape[1] >= 640
        assert is_box(picture).sum() > 500
