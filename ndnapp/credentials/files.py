"""Where a bundle's database is. It is apart from the bundle itself, which is slow to import."""

from pathlib import Path

SITE_BUNDLE = "shared.site.keys"  # No member's file has a dot in its stem.


def database_beside(bundle: Path) -> Path:
    """Its own, unless it has none and a site serves the members in its folder."""
    own, site = bundle.with_suffix(".db"), bundle.with_name(SITE_BUNDLE)
    return site.with_suffix(".db") if site.exists() and not own.exists() else own
