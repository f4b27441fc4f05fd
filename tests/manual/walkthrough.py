"""The walkthrough's commands, and the camera and the broker that its reader has."""

import contextlib
import getpass
import json
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import cv2

from testbed import needs
from testbed.live import until
from testbed.rtsp_server import RtspServer, recording
from tests.importers.onvif_device import PASSWORD, USERNAME, OnvifDevice, profile


def blocks(heading):
    page = (needs.ROOT / "docs/walkthrough.md").read_text()
    section = page.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    found = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)
    assert found, heading
    return found


class Reader(contextlib.ExitStack):
    """Types the page's commands in `folder`. The camera and the broker listen on `host`."""

    def __init__(self, folder, host="127.0.0.1"):
        super().__init__()
        self.folder, self.host = folder, host

    def __enter__(self):
        needs.program("mosquitto_sub")
        clip = needs.data("clips/one-by-one-person-detection.mp4")
        with contextlib.ExitStack() as stack:
            video = RtspServer(
                {"/main": recording(clip)}, host=self.host, login=(USERNAME, PASSWORD)
            )
            profiles = [profile(stack.enter_context(video).url("/main"), 768, 432)]
            camera = stack.enter_context(OnvifDevice(profiles, host=self.host))
            values = {"CAMERA": camera.address, "CAMERA_USER": USERNAME, "BROKER": self.host}
            values["BROKER_PORT"] = str(self._start_broker(stack))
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

    def gets_the_alert(self):
        event = json.loads(self.type(blocks("Get the alert")[0]))
        said = (event["type"], event["stream"], event["zone"], event["object"]["label"])
        assert said == ("ZoneEntered", "gate", "yard", "person")
        assert cv2.imread(str(self.folder / "visitor.jpg")).std() > 10

    def _start_broker(self, stack):
        with socket.create_server((self.host, 0)) as free:
            port = free.getsockname()[1]
        config = self.folder / "mosquitto.conf"
        lines = [f"user {getpass.getuser()}", f"listener {port} {self.host}", "log_dest none"]
        config.write_text("\n".join([*lines, "allow_anonymous true", ""]))
        broker = stack.enter_context(subprocess.Popen([needs.program("mosquitto"), "-c", config]))
        stack.callback(broker.kill)

        def listens():
            with socket.socket() as trial:
                return trial.connect_ex((self.host, port)) == 0

        until(listens, what="Mosquitto does not listen")
        return port
