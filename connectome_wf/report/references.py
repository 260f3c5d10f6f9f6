"""The works that a text cites, as in "Basser et al. 2000", from ``references.bib``."""

import re
from importlib.resources import files


def references_of(text: str) -> list[str]:
    """Format each cited work: authors, year, title, place, and the DOI if it has one."""
    lines = []
    for fields in map(_fields, _cited_entries(text)):
        authors = fields["author"].replace(",", "").replace(" and others", " et al.")
        place = fields.get("journal") or fields["booktitle"]
        pages = ":".join(fields[key] for key in ("volume", "pages") if key in fields)
        lines.append(
            f"{authors.replace(' and ', ', ')} ({fields['year']}). {fields['title']}. "
            f"{place} {pages.replace('--', '–')}."
            + (f" doi:{fields['doi']}" if "doi" in fields else "")
        )
    return lines


def bibtex_of(text: str) -> str:
    """Collect the BibTeX entries of the cited works."""
    return "".join(f"{entry}\n\n" for entry in _cited_entries(text))


def _cited_entries(text: str) -> list[str]:
    entries = (files("connectome_wf.report") / "references.bib").read_text("utf-8").strip()
    return [entry for entry in entries.split("\n\n") if _citation(_fields(entry)) in text]


def _fields(entry: str) -> dict[str, str]:
    """Parse a BibTeX entry with one field on each line. Inner braces only protect capitals."""
    found = re.findall(r"(\w+) = \{(.*)\},", entry)
    return {name: re.sub("[{}]", "", value) for name, value in found}


def _citation(fields: dict[str, str]) -> str:
    names = [author.partition(",")[0] for author in fields["author"].split(" and ")]
    who = f"{names[0]} et al." if len(names) > 2 or "others" in names else " and ".join(names)
    return f"{who} {fields['year']}"
