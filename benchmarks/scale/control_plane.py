"""A real etcd and API server with our CRDs, in the network namespace of this process."""

import asyncio
import contextlib
import json
import secrets
import ssl
import subprocess
from collections.abc import AsyncIterator, Iterator
from pathlib import Path

import aiohttp
import yaml

from freshframe.kube.client.api import Json, Kind

ROOT = Path(__file__).resolve().parents[2]
_SERVER = "https://127.0.0.1:6443"
_DEFINITIONS = Kind("apiextensions.k8s.io/v1", "customresourcedefinitions")
_START_SECONDS = 180


class Client:
    """The administrator's client, for all that is not the operator."""

    def __init__(self, session: aiohttp.ClientSession) -> None:
        self._session = session

    async def call(
        self, method: str, path: str, body: Json | None = None, may_be_gone: bool = False
    ) -> None:
        kind = "merge-patch+json" if method == "PATCH" else "json"
        headers = {"Content-Type": f"application/{kind}"}
        async with self._session.request(method, path, json=body, headers=headers) as response:
            answer = await response.read()
            if not (response.ok or (may_be_gone and response.status == 404)):
                raise RuntimeError(f"{method} {path}: {answer.decode()}")

    async def await_path(self, path: str) -> None:
        async with asyncio.timeout(_START_SECONDS):
            while True:
                with contextlib.suppress(RuntimeError, aiohttp.ClientError):
                    return await self.call("GET", path)
                await asyncio.sleep(0.25)

    async def watch(self, kind: Kind) -> AsyncIterator[Json]:
        """For ever. A watch that the server drops starts again from all that exists."""
        while True:
            async with self._session.get(kind.path(), params={"watch": "true"}) as response:
                async for line in response.content:
                    if (event := json.loads(line))["type"] != "ERROR":
                        yield event


@contextlib.contextmanager
def running(log: Path, *command: object) -> Iterator[subprocess.Popen[bytes]]:
    with (
        log.open("wb") as output,
        subprocess.Popen([str(word) for word in command], stdout=output, stderr=output) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


@contextlib.asynccontextmanager
async def control_plane(folder: Path) -> AsyncIterator[Client]:
    """Leaves the operator's `kubeconfig` in the folder."""
    programs, admin_token = _programs(), _make_credentials(folder)
    key, certificate = folder / "server.key", folder / "server.crt"
    etcd = [programs / "etcd", f"--data-dir={folder}/etcd", "--unsafe-no-fsync"]
    server = [
        programs / "kube-apiserver",
        "--etcd-servers=http://127.0.0.1:2379",
        "--advertise-address=10.244.0.1",
        "--service-cluster-ip-range=10.96.0.0/16",
        # Both wait for a controller manager, and there is none.
        "--disable-admission-plugins=ServiceAccount,TaintNodesByCondition",
        f"--token-auth-file={folder}/users.csv",
        f"--tls-cert-file={certificate}",
        f"--tls-private-key-file={key}",
        "--service-account-issuer=https://kubernetes.default.svc",
        f"--service-account-key-file={key}",
        f"--service-account-signing-key-file={key}",
    ]
    with running(folder / "etcd.log", *etcd), running(folder / "api-server.log", *server):
        async with aiohttp.ClientSession(
            _SERVER,
            connector=aiohttp.TCPConnector(
                ssl=ssl.create_default_context(cafile=certificate), limit=16
            ),
            headers={"Authorization": f"Bearer {admin_token}"},
            timeout=aiohttp.ClientTimeout(),
        ) as session:
            client = Client(session)
            await client.await_path("/readyz")
            for file in sorted((ROOT / "crds").glob("*.yaml")):
                await client.call("POST", _DEFINITIONS.path(), yaml.safe_load(file.read_text()))
            yield client


def prepare() -> None:
    """Install and build what is missing, which needs the network."""
    subprocess.run([ROOT / "hack/cluster/install-packages.sh"], check=True)
    _programs()


def _programs() -> Path:
    script = ROOT / "hack/cluster/build-programs.sh"
    return Path(subprocess.check_output([script], text=True).strip())


def _make_credentials(folder: Path) -> str:
    """The operator is in a service account's group, so the server throttles it as it would one."""
    command = ["openssl", "req", "-x509", "-noenc", "-newkey", "rsa:2048", "-subj", "/CN=scale"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1"]
    command += ["-keyout", f"{folder}/server.key", "-out", f"{folder}/server.crt"]
    subprocess.run(command, check=True, capture_output=True)
    admin, operator = secrets.token_hex(), secrets.token_hex()
    (folder / "users.csv").write_text(
        f"{admin},admin,1,system:masters\n{operator},operator,2,system:serviceaccounts\n"
    )
    cluster = {"server": _SERVER, "certificate-authority": f"{folder}/server.crt"}
    kubeconfig = {
        "clusters": [{"name": "scale", "cluster": cluster}],
        "users": [{"name": "operator", "user": {"token": operator}}],
        "contexts": [{"name": "scale", "context": {"cluster": "scale", "user": "operator"}}],
        "current-context": "scale",
    }
    (folder / "kubeconfig").write_text(json.dumps(kubeconfig))
    return admin
