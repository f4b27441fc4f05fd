"""A camera's address, as both packages read it."""


def may_hold_password(source_url: str) -> bool:
    """Cameras take passwords in the user part, in the query, and as `key=value` in the path."""
    return not source_url.startswith("demo://") and any(mark in source_url for mark in "@?=")
