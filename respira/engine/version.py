"""The version, where every part of the package can read it."""

VERSION = "0.4.0"
