"""Where stabilizers do most good, and how few of them a grid needs."""

from jaxnf.studies.siting.study import Choice, Site, Siting, site

__all__ = ["Choice", "Site", "Siting", "site"]
