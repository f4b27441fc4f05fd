import httpx


def read(url, path):
    return httpx.get(f"{url}/api/v1/{path}", timeout=60, trust_env=False).raise_for_status().json()
