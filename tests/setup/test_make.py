"""`make` says early what a machine lacks, and works once that is mended."""

import platform
import runpy
import subprocess
import sys

import pytest

from testbed import needs

WITHOUT_ENSUREPIP = "import sys; sys.modules['ensurepip'] = None"


def make(folder, startup=""):
    """Make the environment in `folder`, with a Python that runs `startup` first."""
    (folder / "sitecustomize.py").write_text(startup)
    python = f"env PYTHONDONTWRITEBYTECODE=1 PYTHONPATH={folder} {sys._base_executable}"
    command = [needs.program("make"), "venv", f"VENV={folder}/venv", f"PYTHON={python}"]
    return subprocess.run(command, cwd=needs.ROOT, capture_output=True, text=True)


@pytest.mark.slow
def test_a_missing_venv_package_is_named_and_a_half_made_environment_is_mended(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    assert "python3-venv" in make(tmp_path, WITHOUT_ENSUREPIP).stderr
    assert make(tmp_path).returncode == 0
    subprocess.run([tmp_path / "venv/bin/python", "-m", "pip", "--version"], check=True)


def test_nothing_is_made_on_a_platform_that_cannot_work(tmp_path):
    done = make(tmp_path, "import platform; platform.system = lambda: 'Windows'")
    assert "WSL 2" in done.stderr
    assert done.returncode and not (tmp_path / "venv").exists()


@pytest.mark.parametrize(
    ("facts", "named"),
    [
        ({}, None),
        ({"system": "Darwin", "machine": "arm64", "python_version": "3.14.0"}, None),
        ({"system": "Darwin"}, "Intel Mac"),
        ({"system": "Darwin", "machine": "arm64", "mac_ver": ("13.6",)}, "macOS 13.6"),
        ({"system": "MINGW64_NT-10.0"}, "WSL 2"),
        ({"machine": "armv7l"}, "armv7l"),
        ({"libc_ver": ("", "")}, "C library"),
        ({"libc_ver": ("glibc", "2.17")}, "C library"),
        ({"python_version": "3.10.4"}, "3.10.4"),
        ({"python_version": "3.15.0rc1"}, "3.15.0rc1"),
        ({"python_implementation": "PyPy"}, "PyPy"),
    ],
)
def test_each_obstacle_is_named(monkeypatch, facts, named):
    usual = {"system": "Linux", "machine": "x86_64", "libc_ver": ("glibc", "2.36")}
    for name, value in {**usual, "mac_ver": ("15.1",), **facts}.items():
        monkeypatch.setattr(platform, name, lambda value=value: value)
    obstacle = runpy.run_path(str(needs.ROOT / "hack/check_platform.py"))["obstacle"]()
    assert named in obstacle if named else not obstacle
