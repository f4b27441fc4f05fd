"""The image's step that installs Intel's driver, with stand-ins for the package managers."""

import os
import re
import subprocess
import sys

import pytest

from testbed import needs


@pytest.mark.parametrize(
    ("files", "installed"),
    [([], ["intel-opencl-icd"]), (["a", "b"], ["a", "b"]), (["absent"], None)],
)
def test_a_newer_driver_takes_the_place_of_debians(tmp_path, files, installed):
    dockerfile = (needs.ROOT / "inference-image/Dockerfile").read_text().replace("\\\n", "")
    step = re.search(r"(?m)^RUN (set -e; case .*)", dockerfile)[1]
    # As functions, which the shell takes before any real program of the same name.
    programs = {
        "apt-get": 'for w; do case $w in *.deb) cat "$w";; intel*) echo "$w";; esac; done',
        "python": f'{sys.executable} "$@"',
        "pip": ":",
        "rm": ":",
    }
    defined = "".join(f"{name}() {{ {script}; }}\n" for name, script in programs.items())
    for name in "ab":
        (tmp_path / name).write_text(f"{name}\n")
    environment = {
        "PATH": os.environ["PATH"],
        "TMPDIR": str(tmp_path),
        "ACCELERATOR": "openvino",
        "INTEL_DRIVER": " ".join((tmp_path / name).as_uri() for name in files),
    }
    command = ["bash", "-c", defined + step]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (None if done.returncode else done.stdout.split()) == installed
