"""The pages, and the servers behind them. See docs/pages.md."""

__all__: list[str] = []
