"""Adds the pages' libraries to the package. The rest is in pyproject.toml."""

import runpy

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithLibraries(build_py):
    def run(self) -> None:
        runpy.run_path("ndnapp/web/libraries/__init__.py")["install"]()
        vars(self).pop("data_files", None)  # They may have been listed before these were there.
        super().run()


setup(cmdclass={"build_py": BuildWithLibraries})
