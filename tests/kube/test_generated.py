import subprocess
import sys

from testbed import needs


def check(*options):
    command = [sys.executable, needs.ROOT / "hack/generate.py", "--check", *options]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_crds_and_the_reference_match_the_models():
    done = check()
    assert done.returncode == 0, done.stderr


def test_the_check_fails_on_a_difference_and_writes_nothing(tmp_path):
    page = tmp_path / "docs/reference.md"
    page.parent.mkdir()
    page.write_text("edited")
    done = check("--root", tmp_path)
    assert (done.returncode, page.read_text()) == (1, "edited")
    assert "docs/reference.md is out of date" in done.stderr
