"""The dashboard: ``python app.py``, or ``gunicorn app:server``."""

from pcdoa.web.factory import create_app
from pcdoa.web.idling import keep_warm
from pcdoa.web.settings import Settings

settings = Settings.read()
app = create_app(settings)
server = app.server
keep_warm(server, settings)

if __name__ == "__main__":
    app.run(host=settings.host, port=settings.port)
