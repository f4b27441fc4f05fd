"""The unit's own command, as a user who is not root, seen from another machine of our making."""

import argparse
import configparser
import contextlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from playwright.async_api import expect

from freshframe.cli import run as run_command
from testbed import needs
from testbed.live import PATIENCE_SECONDS, until
from testbed.manifests import manifest, resource, stream
from tests.web.browser import chromium_page, draw

UNIT = needs.ROOT / "boot/freshframe.service"
TOKEN, NOBODY = "0123456789abcdef", 65534
BOX = "198.51.100.1"
DIRECT = f"http://{BOX}:8750"
USUAL_PROXY, BARE_PROXY = f"http://{BOX}:8001/cameras", f"http://{BOX}:8002"
FRIEND, STRANGER = f"http://{BOX}:8123", f"http://{BOX}:8666"
NGINX = """
daemon off; master_process off; pid {0}/nginx.pid; error_log stderr; events {{}}
http {{
  access_log off; client_body_temp_path {0}/body; proxy_temp_path {0}/proxy;
  fastcgi_temp_path {0}/a; uwsgi_temp_path {0}/b; scgi_temp_path {0}/c;
  server {{ listen 8001; location /cameras/ {{
    proxy_pass http://127.0.0.1:8750/;
    proxy_set_header Host $host;
    proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
  }} }}
  server {{ listen 8002; location / {{ proxy_pass http://127.0.0.1:8750; }} }}
  server {{ listen 8123; listen 8666; default_type text/html;
    return 200 '<iframe src="{1}/" width="900" height="700"></iframe>'; }}
}}
"""


def test_the_unit_passes_verification(tmp_path):
    """It asks that the program be there."""
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/freshframe/bin/freshframe", sys.executable))
    verify = [needs.program("systemd-analyze"), "verify", "--recursive-errors=no", unit]
    done = subprocess.run(verify, capture_output=True, text=True)
    assert (done.returncode, UNIT.name in done.stderr) == (0, False), done.stderr


def test_the_compose_file_is_sound_and_starts_nothing_without_a_token(tmp_path):
    (tmp_path / "empty").touch()
    docker = shutil.which("docker")
    has_plugin = docker and not subprocess.run([docker, "compose"], capture_output=True).returncode
    compose = [docker, "compose"] if has_plugin else [needs.program("docker-compose")]
    compose += [
        "--env-file",
        tmp_path / "empty",
        "--file",
        UNIT.with_name("compose.yaml"),
        "config",
    ]
    environment = {"PATH": os.environ["PATH"], "FRESHFRAME_USER": "1000:1000"}
    assert subprocess.run(compose, env=environment, capture_output=True).returncode != 0
    environment["FRESHFRAME_DASHBOARD_TOKEN"] = TOKEN
    (service,) = yaml.safe_load(subprocess.check_output(compose, env=environment))[
        "services"
    ].values()
    parser = argparse.ArgumentParser()
    run_command.configure(parser)
    assert parser.parse_args(service["command"][1:]).host == "0.0.0.0"
    assert (needs.ROOT / f"requirements/{service['build']['args']['PINS']}.txt").exists()


@contextlib.contextmanager
def two_machines():
    """The commands that run something on the box and on a phone, which reach nothing else."""
    ip, names = needs.program("ip"), [f"ff-{side}-{os.getpid()}" for side in ("box", "phone")]
    with contextlib.ExitStack() as stack:
        for name in names:
            if subprocess.run([ip, "netns", "add", name], capture_output=True).returncode:
                needs.missing("needs root, to make a network namespace")
            stack.callback(subprocess.run, [ip, "netns", "delete", name])
        steps = [f"-n {names[0]} link add eth0 type veth peer name eth0 netns {names[1]}"]
        for name, address in zip(names, (BOX, "198.51.100.2"), strict=True):
            steps += [f"-n {name} address add {address}/24 dev eth0"]
            steps += [f"-n {name} link set {link} up" for link in ("eth0", "lo")]
        for step in steps:
            subprocess.run([ip, *step.split()], check=True)
        yield [[ip, "netns", "exec", name] for name in names]


@contextlib.contextmanager
def running(command, **options):
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.wait(PATIENCE_SECONDS)


def unit_under(root):
    """Its arguments and environment, with its folders under `root`."""
    unit = configparser.ConfigParser(interpolation=None)
    unit.read_string(UNIT.read_text().replace("/etc/", f"{root}/etc/").replace("/var/", f"{root}/"))
    arguments = shlex.split(unit["Service"]["ExecStart"])[1:]
    environment = dict(pair.split("=") for pair in unit["Service"]["Environment"].split())
    return arguments, environment


def python_of_nobody(environment):
    """Ours or the system's. If only root may enter the checkout, it gets the right to read."""
    nobody = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]
    for python in (sys.executable, f"/usr/bin/python3.{sys.version_info.minor}"):
        trial = [*nobody, "env", python, "-c", "import freshframe, numpy"]
        if subprocess.run(trial, env=environment, cwd="/", capture_output=True).returncode == 0:
            return [*nobody, python]
    reading = [f"--{kind}-caps=+dac_read_search" for kind in ("inh", "ambient")]
    return [*nobody, *reading, sys.executable]


@pytest.fixture(scope="module")
def box():
    with two_machines() as (on_box, on_phone), tempfile.TemporaryDirectory() as name:
        root = Path(name)
        (cameras := root / "etc/freshframe/cameras").mkdir(parents=True)
        gate = stream("gate", "demo://near", models=["demo-small"])
        file = manifest(cameras, gate, resource("AlertRule", "visitors"))
        file.write_text(f"# my cameras\n{file.read_text()}")
        cameras.with_name("token").write_text(f"{TOKEN}\n")
        (root / "nginx.conf").write_text(NGINX.format(root, DIRECT))
        for path in (root, *root.rglob("*")):
            os.chown(path, NOBODY, NOBODY)
        arguments, environment = unit_under(root)
        packages = os.pathsep.join(
            path for path in sys.path if not path.startswith(sys.base_prefix)
        )
        environment |= {"PATH": os.environ["PATH"], "PYTHONPATH": packages}
        program = [*python_of_nobody(environment), "-m", "freshframe"]
        command = [*on_box, *program, *arguments, "--frame-ancestor", FRIEND]
        nginx = [*on_box, needs.program("nginx"), "-e", "stderr", "-c", root / "nginx.conf"]

        def ask(url, *options):
            curl = [*on_phone, needs.program("curl"), "-s", "--noproxy", "*", "-m", "60"]
            told = subprocess.run([*curl, "-w", "%{http_code}", *options, url], capture_output=True)
            return int(told.stdout[-3:]), told.stdout[:-3]

        with running(command, env=environment, cwd="/") as run, running(nginx):
            until(lambda: run.poll() is not None or ask(f"{DIRECT}/healthz")[0] == 200)
            assert run.poll() is None
            until(lambda: ask(FRIEND)[0] == 200)
            yield SimpleNamespace(file=file, ask=ask, on_phone=on_phone)
        assert run.returncode == 0


@pytest.mark.slow
def test_off_loopback_nothing_is_read_or_changed_without_the_token(box):
    bearer = "-H", f"Authorization: Bearer {TOKEN}"
    described = json.loads(box.ask(f"{DIRECT}/openapi.json", *bearer)[1])["paths"]
    names = {"namespace": "default", "name": "gate", "object_id": "a", "alert_id": "a"}
    routes = [
        (method.upper(), path.format(**names, kind="clip"))
        for path, methods in (described | {"/metrics": ["get"], "/openapi.json": ["get"]}).items()
        for method in methods
    ]
    assert ("PUT", "/api/v1/streams/default/gate/geometry") in routes
    for base in (DIRECT, USUAL_PROXY, BARE_PROXY):
        for method, path in routes:
            assert box.ask(base + path, "-X", method, "-H", "Host: localhost")[0] == 401, path
        assert box.ask(f"{base}/metrics", *bearer)[0] == 200


@pytest.mark.slow
async def test_a_phone_saves_a_zone_through_a_proxy_and_another_site_changes_nothing(box):
    async with chromium_page(inside=box.on_phone, origin=f"http://{BOX}:") as page:
        for base, name in ((USUAL_PROXY, "entrée"), (BARE_PROXY, "street")):
            await page.goto(f"{base}/#/default/gate")
            await page.locator("#token").fill(TOKEN)
            await page.keyboard.press("Enter")
            await page.locator("dialog .picture[data-frame]").wait_for()
            await page.get_by_role("button", name="Draw zones and lines").click()
            await expect(page.locator(".shapes li")).to_have_count(int(name == "street"))
            corners = (10, 30), (90, 30), (90, 99), (10, 99), (10, 30)
            await draw(page, page.mouse.click, "Add a zone", *corners)
            await page.get_by_label("Zone's name").last.fill(name)
            await page.get_by_role("button", name="Save").click()
            await expect(page.locator(".outcome")).to_have_text("Saved to site.yaml.")
        await expect(page.locator("dialog .event", has_text="entrée").first).to_be_visible()
        saved = box.file.read_text()
        assert saved.startswith("# my cameras\n")
        assert box.file.stat().st_uid == NOBODY

        await page.goto(FRIEND)
        await expect(page.frame_locator("iframe").locator("#login")).to_be_visible()

    # The policy's refusals are expected here. Even a stranger that has the token gets nowhere.
    async with chromium_page(inside=box.on_phone, origin="", refusals=True) as page:
        await page.goto(STRANGER)
        assert await page.frame_locator("iframe").locator("#login").count() == 0
        attempts = """async ([bases, token]) => Promise.all(bases.flatMap((base) => [
            {method: "PUT", headers: {"Content-Type": "application/json", "X-Requested-With": "a",
                                      Authorization: `Bearer ${token}`}},
            {method: "PUT"}, {method: "POST"},
        ].map((how) => fetch(`${base}/api/v1/rules/default/visitors/armed`, {...how, body: "false"})
            .then(() => "answered", () => "refused"))))"""
        told = await page.evaluate(attempts, [[DIRECT, USUAL_PROXY, BARE_PROXY], TOKEN])
        assert told == ["refused"] * 9
    rules = box.ask(f"{DIRECT}/api/v1/rules", "-H", f"X-FreshFrame-Token: {TOKEN}")[1]
    assert [rule["armed"] for rule in json.loads(rules)] == [True]
    assert box.file.read_text() == saved
