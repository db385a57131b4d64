"""HTTP, for hosts in other languages. It needs the `http` extra."""

from firstk.adapters.http.app import create_app
from firstk.adapters.http.server import serve

__all__ = ["create_app", "serve"]
