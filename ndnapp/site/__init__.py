"""One process that serves all the staff at a site, who have only their phones and their cards."""

__all__: list[str] = []
