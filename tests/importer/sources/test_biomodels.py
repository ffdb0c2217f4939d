import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from sbml_text import BIRTH_DEATH

from sbmlbound.api.model import load
from sbmlbound.importer.sources import biomodels
from sbmlbound.kernel.errors import ModelError

ID = "BIOMD0000000001"
PAGE = f"/model/download/{ID}?filename={ID}_url.xml"


@pytest.fixture
def server(monkeypatch, tmp_path):
    """On loopback. `pages` maps a path to a status and a body, or to None for no answer at all."""
    finished = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            site.requests.append(self.path)
            if (page := site.pages.get(self.path, (404, "Not found"))) is None:
                finished.wait()
                return
            self.send_response(page[0])
            if page[0] == 302:
                self.send_header("Location", page[1])
            self.end_headers()
            self.wfile.write(page[1].encode())

        def log_message(self, *_):
            pass

    site = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    site.pages, site.requests = {}, []
    threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("SBMLBOUND_BIOMODELS_URL", f"http://127.0.0.1:{site.server_port}")
    monkeypatch.setenv("SBMLBOUND_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield site
    finished.set()
    site.shutdown()
    site.server_close()


def test_a_model_is_downloaded_once(server):
    server.pages[PAGE] = 200, BIRTH_DEATH
    assert load(ID).network == load(ID.lower()).network == load(BIRTH_DEATH).network
    assert server.requests == [PAGE]


def test_a_redirection_is_followed(server):
    server.pages |= {PAGE: (302, "/files/model.xml"), "/files/model.xml": (200, BIRTH_DEATH)}
    assert load(ID).network.initial == {"X": 3}


def test_a_main_file_with_another_name(server):
    server.pages[f"/model/files/{ID}?format=json"] = 200, '{"main": [{"name": "Smith 2020.xml"}]}'
    server.pages[f"/model/download/{ID}?filename=Smith%202020.xml"] = 200, BIRTH_DEATH
    assert load(ID).network.initial == {"X": 3}


def test_a_damaged_copy_is_replaced(server, tmp_path):
    server.pages[PAGE] = 200, BIRTH_DEATH
    cached = tmp_path / "biomodels" / f"{ID}.xml"
    cached.parent.mkdir()
    cached.write_text(BIRTH_DEATH[:200])
    assert load(ID).network.initial == {"X": 3}
    assert cached.read_bytes() == BIRTH_DEATH.encode()


def test_a_cache_that_cannot_be_written_does_no_harm(server, tmp_path):
    server.pages[PAGE] = 200, BIRTH_DEATH
    (tmp_path / "biomodels").write_text("in the way")
    assert load(ID).network.initial == {"X": 3}


@pytest.mark.parametrize(
    ("page", "message"),
    [
        ((404, ""), f"no model {ID}"),
        ((503, ""), "HTTP 503"),
        ((200, "<html><body>Maintenance</body></html>"), "HTML"),
        ((200, '{"error": 1}'), "is not SBML"),
        ((200, BIRTH_DEATH[:300]), "ends too early"),
        (None, "timed out after 0.2 s"),
    ],
    ids=["404", "503", "html", "json", "cut short", "silence"],
)
def test_a_failed_download_is_named_and_not_cached(server, monkeypatch, tmp_path, page, message):
    if page is None:
        monkeypatch.setattr(biomodels, "TIMEOUT_SECONDS", 0.2)
    server.pages[PAGE] = page
    with pytest.raises(ModelError, match=message):
        load(ID)
    assert not list(tmp_path.rglob("*.xml"))
