"""The only package that talks to a forwarder. It also holds certificates and the trust schema."""

__all__: list[str] = []
