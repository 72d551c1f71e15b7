import base64

import pytest


def sent(*files):
    """(name, bytes) files as dcc.Upload gives them."""
    contents = [f"data:application/octet-stream;base64,{base64.b64encode(data).decode()}" for _, data in files]
    return {"filename": [name for name, _ in files], "contents": contents}


@pytest.fixture
def upload():
    """Does what the data page does with files: gives its values, what it then shows, and what it would send again."""

    def through_the_page(user, *files, **settings):
        reply = user.call("upload-sent", sent(*files), settings)["upload-reply"]
        if "refused" in reply:
            return settings, reply, None
        values = settings | reply["changes"]
        return values, user.call("data-verdict", values, None, None), sent(*files)

    return through_the_page
