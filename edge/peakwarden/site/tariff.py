"""`[tariff]`: what the grid company bills."""

from peakwarden.site.section import Name, Section


class Tariff(Section):
    currency: Name = ""
