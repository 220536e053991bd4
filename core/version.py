"""The versions of the package and of its stored files."""

VERSION = "0.3.0"
FORMAT_VERSION = 1
