"""What to say when a small install lacks a library."""

_PACKAGES = {
    "Cryptodome": "pycryptodomex",
    "PIL": "pillow",
    "_cffi_backend": "cffi",
    "attr": "attrs",
    "google": "protobuf",
    "jwt": "pyjwt",
    "ndn": "python-ndn",
    "shapefile": "pyshp",
    "xstatic": "xstatic-leaflet",
    "zxingcpp": "zxing-cpp",
}


def what_to_install(error: ModuleNotFoundError) -> str:
    module = (error.name or "").partition(".")[0]
    package = _PACKAGES.get(module, module.replace("_", "-"))
    return (
        f"this needs the library {package}, which is not installed. Run `pip install {package}`, "
        "or `pip install .` in ndnapp's source for everything"
    )
