"""The glossary's words are the code's."""

import re

from testbed import needs


def test_each_word_of_the_glossary_is_defined_in_the_source():
    glossary = (needs.ROOT / "docs/architecture.md").read_text().partition("## Glossary")[2]
    cells = [row.split("|")[2] for row in glossary.splitlines() if row.startswith("| ")]
    names = [name.rpartition(".")[2] for name in re.findall(r"`(.+?)`", "".join(cells))]
    files = [
        f for folder in ("operator", "inference-image") for f in (needs.ROOT / folder).rglob("*.py")
    ]
    source = "".join(file.read_text() for file in files)
    assert len(names) > 20
    assert [n for n in names if not re.search(rf"(class|def) {n}\b|^    {n}: ", source, re.M)] == []
