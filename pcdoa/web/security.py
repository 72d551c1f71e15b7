"""Headers and limits for every request."""

import dash
import flask

from pcdoa.io.contents import MAX_FILE_BYTES

_UPLOAD_REQUEST_BYTES = MAX_FILE_BYTES * 3 // 2  # base64 adds a third
_OTHER_REQUEST_BYTES = 4_000_000  # a study's sums, or a figure to save


def guard(app: dash.Dash) -> None:
    @app.server.before_request
    def admit() -> None:
        request = flask.request
        request.max_content_length = _UPLOAD_REQUEST_BYTES
        if request.path.endswith("/_dash-update-component"):
            body = request.get_json(silent=True)
            known = app.callback_map.get(str(body.get("output")), {}) if isinstance(body, dict) else {}
            if "callback" not in known:  # Dash would answer with a server error
                flask.abort(400, "This is not a request that the dashboard makes.")
            takes_files = any(str(one["id"]).startswith("upload") for one in known["inputs"] + known["state"])
            if not takes_files and len(request.get_data()) > _OTHER_REQUEST_BYTES:
                flask.abort(413)

    @app.server.after_request
    def secure(response: flask.Response) -> flask.Response:
        scripts = " ".join(app.csp_hashes()) if response.mimetype == "text/html" else ""
        response.headers.update(
            {
                "Content-Security-Policy": (
                    f"default-src 'self'; script-src 'self' {scripts}; style-src 'self' 'unsafe-inline'; "
                    "img-src 'self' data: blob:; media-src data:; "
                    "object-src 'none'; base-uri 'none'; frame-ancestors 'none'"
                ),
                "X-Content-Type-Options": "nosniff",
                "X-Frame-Options": "DENY",
                "Referrer-Policy": "no-referrer",
            }
        )
        return response
