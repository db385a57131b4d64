"""The page's one address. The query says what to show, so every link is relative and works under any prefix."""

from __future__ import annotations

import asyncio
import base64
import functools
import hashlib
from importlib import resources
from urllib.parse import parse_qsl

import jinja2
from markupsafe import Markup
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from firstk.adapters.http.bodies import body_of
from firstk.adapters.http.fields import each_once
from firstk.adapters.http.page import actions, sessions, views, wording
from firstk.adapters.http.page.queries import link, place_of
from firstk.adapters.http.problems import status_and_headers
from firstk.adapters.http.service import Service
from firstk.errors import FirstkError

_MAX_FORM_BYTES = 2**14

_STYLE = resources.files(__package__).joinpath("page.css").read_text("utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
_HEADERS = {
    "Content-Security-Policy": f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src data:; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__, ""),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters.update(wording.FILTERS)
_templates.globals.update(link=link, style=Markup(_STYLE))


def add_routes(service: Service) -> None:
    tokens = service.tokens

    async def show(request: Request, visitor: sessions.Visitor, error: FirstkError | None) -> Response:
        """What the query asks for, under the `error` of a form; or the error that keeps it from being shown."""
        query = dict(request.query_params)
        try:
            tokens.check(request, "user", visitor.role)
            each_once(request.query_params.multi_items())
            template, context = await service.on_thread(lambda: views.view_of(service, query))
            error = cause = error or context.get("error")
        except FirstkError as refusal:
            service.note(refusal)
            locked, cause = refusal.code == "unauthorized", error or refusal
            template, context, error = "locked.html" if locked else "base.html", {}, error if locked else cause
        done, steerable = actions.DONE.get(query.get("done", "")), tokens.admin is not None
        context.update(
            query=query,
            visitor=visitor,
            steerable=steerable,
            error=error,
            done=done,
        )
        text = await asyncio.to_thread(lambda: _templates.get_template(template).render(context))
        status, headers = (200, {}) if cause is None else status_and_headers(cause)
        return HTMLResponse(text, status, {**_HEADERS, **headers})

    async def submit(request: Request, visitor: sessions.Visitor) -> Response:
        sessions.check_same_origin(request)
        body = await body_of(request, "application/x-www-form-urlencoded", _MAX_FORM_BYTES)
        form = each_once(parse_qsl(body.decode(errors="replace")))
        action, place = form.get("action"), place_of(request.query_params)
        if action not in ("sign_in", "sign_out"):
            if visitor.role is None and tokens.admin is not None:
                raise FirstkError("nothing was changed: sign in with the admin token first", code="unauthorized")
            tokens.check(request, "admin", visitor.role)
            visitor.check_form(form)
            place = await service.on_thread(functools.partial(actions.perform, service, form, place))
        response = RedirectResponse(link(**place), 303, _HEADERS)
        if action == "sign_in":
            sessions.sign_in(request, response, tokens, form.get("token", ""))
        elif action == "sign_out":
            sessions.sign_out(request, response)
        return response

    async def page(request: Request) -> Response:
        visitor, error = sessions.visitor_of(request, tokens), None
        with service.metrics.seconds.labels("page").time():
            try:
                if request.method == "POST":
                    return await submit(request, visitor)
            except FirstkError as refusal:
                service.note(error := refusal)
            return await show(request, visitor, error)

    service.app.add_route("/", page, methods=["GET", "POST"], include_in_schema=False)
