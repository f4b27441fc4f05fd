"""What the manual links to exists, and the manifests that it shows are valid."""

import re

import pytest

from freshframe.cli.main import COMMANDS
from freshframe.resources.manifests import load_manifests
from testbed import needs

README = needs.ROOT / "README.md"
PAGES = [README, *sorted((needs.ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text())


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_manifests_are_valid(page, tmp_path):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []
    for manifest in re.findall(r"(?s)```yaml\n(apiVersion.*?)```", page.read_text()):
        (tmp_path / "shown.yaml").write_text(manifest)
        assert load_manifests([tmp_path / "shown.yaml"]).objects


def test_the_readme_leads_to_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in prose(README)] == []


def test_every_command_for_users_is_shown():
    manual = " ".join(page.read_text() for page in PAGES)
    assert [name for name in COMMANDS if f"freshframe {name}" not in manual] == [
        "operator",
        "worker",
    ]
