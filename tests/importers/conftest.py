import io
from types import SimpleNamespace

import pytest

from freshframe.cli.main import main
from freshframe.resources.manifests import load_manifests


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """Runs a command that writes manifests, and reads them back as `run` would."""

    def run(*arguments, password="", secrets=True):
        printed, private = tmp_path / "printed.yaml", tmp_path / "secrets.yaml"
        monkeypatch.setattr("sys.stdin", io.StringIO(password + "\n"))
        status = main([*map(str, arguments), *(["--secrets", str(private)] if secrets else [])])
        out, err = capsys.readouterr()
        printed.write_text(out)
        manifests = load_manifests([path for path in (printed, private) if path.exists()])
        return SimpleNamespace(
            status=status,
            out=out,
            err=err,
            private=private,
            streams={stream.name: stream.spec for stream in manifests.streams},
            rules={rule.name: rule for rule in manifests.rules},
            manifests=manifests,
            logins={
                secret.metadata.name: tuple(value.decode() for value in secret.files().values())
                for secret in manifests.secrets
            },
        )

    return run
