"""Manifest files are followed, however they are saved."""

import os
import sys

import pytest
import yaml

from freshframe.resources.files import ManifestFiles
from freshframe.resources.manifests import load_manifests
from testbed.manifests import stream


def text_of(*names):
    return yaml.safe_dump_all([stream(name, "rtsp://camera.example/main") for name in names])


def followed(*paths, outputs=()):
    return ManifestFiles(load_manifests(paths), paths, lambda f, _: load_manifests(f), outputs)


def names(files):
    """Once it has had its time."""
    for _ in range(4):
        files.poll()
    return [each.name for each in files.manifests.streams]


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.yaml").write_text(text_of("a", "b"))
    return tmp_path / "site.yaml"


def test_a_folder_is_followed_but_for_hidden_files_and_the_runs_own(site, tmp_path):
    files = followed(tmp_path, outputs=[tmp_path / "report.json"])
    first = files.manifests
    for name in (".site.yaml", "site.yaml~", "report.json"):
        (tmp_path / name).write_text("{")
    site.write_text(f"# a comment\n{site.read_text()}")
    assert (names(files), files.fault, files.manifests is first) == (["a", "b"], None, True)
    (tmp_path / "more.yml").write_text(text_of("c"))
    site.unlink()
    assert names(files) == ["c"]
    assert files.file_of("VideoStream", "default/c") == tmp_path / "more.yml"


def test_a_file_that_is_gone_for_a_moment_or_keeps_changing_is_waited_for(site, tmp_path):
    files = followed(site)
    for count in range(1, 4):
        site.rename(tmp_path / "backup")
        files.poll()
        site.write_text(text_of(*"xyz"[:count]))
        files.poll()
        assert (len(files.manifests.streams), files.fault) == (2, None)
    assert names(files) == ["x", "y", "z"]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda site: site.unlink(), "No such file"),
        (lambda site: site.write_text(""), "is empty"),
        (lambda site: site.write_text(text_of("a", "b")[:-3]), "cut short"),
        (lambda site: site.write_text(text_of("a", "a")), "duplicate"),
        (lambda site: site.write_text(text_of("c").replace("url", "ulr")), "ulr: unknown field"),
        (lambda site: site.write_bytes(bytes(300)), "site.yaml"),
        (lambda site: (site.unlink(), os.mkfifo(site)), "not a plain file"),
    ],
)
def test_a_wrong_file_changes_nothing_until_it_is_mended(site, spoil, words):
    files = followed(site)
    spoil(site)
    assert names(files) == ["a", "b"]
    assert words in files.fault
    site.unlink(missing_ok=True)
    site.write_text(text_of("a"))
    assert (names(files), files.fault) == (["a"], None)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells of a file's writers")
def test_no_start_of_a_file_is_taken_for_all_of_it(site):
    files = followed(site)
    with site.open("w") as slow:
        for line in text_of("c", "b", "a").splitlines(keepends=True):
            slow.write(line)
            slow.flush()
            assert names(files) == ["a", "b"]
    assert (names(files), files.fault) == (["c", "b", "a"], None)
