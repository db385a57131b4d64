"""HTTP, for hosts in other languages. It needs the `http` extra."""

from firstk.adapters.http.app import create_app
from firstk.adapters.http.reading import Export, Reader
from firstk.adapters.http.server import serve

__all__ = ["Export", "Reader", "create_app", "serve"]
