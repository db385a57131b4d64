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

from firstk.adapters.http.bodies import body_of, media_type_of
from firstk.adapters.http.fields import each_once
from firstk.adapters.http.page import actions, daily_round, sessions, uploads, views, wording
from firstk.adapters.http.page.queries import View, link, place_of
from firstk.adapters.http.page.sessions import Visitor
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
_templates.globals.update(link=link, upload_megabytes=uploads.MAX_UPLOAD_MEGABYTES, style=Markup(_STYLE))


def add_routes(service: Service) -> None:
    tokens = service.tokens

    async def render(request: Request, visitor: Visitor, view: View, cause: FirstkError | None = None) -> Response:
        template, context = view
        query = dict(request.query_params)
        done = actions.DONE.get(query.get("done", "")) if request.method != "POST" else None
        always = {"query": query, "visitor": visitor, "steerable": tokens.admin is not None, "done": done}
        text = await asyncio.to_thread(_templates.get_template(template).render, {"error": cause, **always, **context})
        status, headers = (200, {}) if cause is None else status_and_headers(cause)
        return HTMLResponse(text, status, {**_HEADERS, **headers})

    async def show(request: Request, visitor: Visitor, error: FirstkError | None) -> Response:
        """What the query asks for, under the `error` of a form; or the error that keeps it from being shown."""
        try:
            tokens.check(request, "user", visitor.role)
            query = each_once(request.query_params.multi_items())
            template, context = await service.on_thread(lambda: views.view_of(service, query))
        except FirstkError as refusal:
            service.note(refusal)
            view = ("locked.html", {"error": error}) if refusal.code == "unauthorized" else ("base.html", {})
            return await render(request, visitor, view, error or refusal)
        error = error or context.get("error")
        return await render(request, visitor, (template, {**context, "error": error}), error)

    def check_admin(request: Request, visitor: Visitor) -> None:
        if visitor.role is None and tokens.admin is not None:
            raise FirstkError("nothing was changed: sign in with the admin token first", code="unauthorized")
        tokens.check(request, "admin", visitor.role)

    async def submit(request: Request, visitor: Visitor) -> Response:
        body = await body_of(request, "application/x-www-form-urlencoded", _MAX_FORM_BYTES)
        form = each_once(parse_qsl(body.decode(errors="replace")))
        action, place = form.get("action"), place_of(request.query_params)
        if action not in ("sign_in", "sign_out"):
            check_admin(request, visitor)
            visitor.check_form(form)
            place = await service.on_thread(functools.partial(actions.perform, service, form, place))
        response = RedirectResponse(link(**place), 303, _HEADERS)
        if action == "sign_in":
            sessions.sign_in(request, response, tokens, form.get("token", ""))
        elif action == "sign_out":
            sessions.sign_out(request, response)
        return response

    async def submit_file(request: Request, visitor: Visitor) -> Response:
        check_admin(request, visitor)  # before the body, which may be large
        form, upload = await uploads.form_with_upload(request)
        visitor.check_form(form)
        outcome = await service.on_thread(functools.partial(daily_round.perform, service, form, upload))
        if not isinstance(outcome, Response):
            return await render(request, visitor, outcome)
        outcome.headers.update(_HEADERS)
        return outcome

    async def page(request: Request) -> Response:
        visitor, error = sessions.visitor_of(request, tokens), None
        with service.metrics.seconds.labels("page").time():
            try:
                if request.method == "POST":
                    sessions.check_same_origin(request)
                    has_file = media_type_of(request) == uploads.MEDIA_TYPE
                    return await (submit_file if has_file else submit)(request, visitor)
            except FirstkError as refusal:
                service.note(error := refusal)
            return await show(request, visitor, error)

    service.app.add_route("/", page, methods=["GET", "POST"], include_in_schema=False)
