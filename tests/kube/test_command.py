import pytest

from freshframe.cli.main import main


@pytest.mark.parametrize(
    ("key", "options", "words"),
    [
        ("short", [], "at least 16 characters"),
        ("k" * 32, ["--headroom=lots"], "--headroom"),
        ("k" * 32, ['--default-pool={"slot": "2h"}'], "slot: must be from 1s to 1h"),
        ("k" * 32, [], "give --kubeconfig"),
    ],
)
def test_bad_options(key, options, words, tmp_path, capsys, monkeypatch):
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)
    monkeypatch.setattr("freshframe_inference.process.logs.configure", lambda: None)
    (file := tmp_path / "key").write_text(key)
    files = [f"--key-file={file}", f"--token-file={file}"]
    assert main(["operator", "--image=inference:1", *files, *options]) == 2
    assert words in capsys.readouterr().err
