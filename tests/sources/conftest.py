import threading
from collections import defaultdict
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from femgpd_dask.sources import failures


class Handler(SimpleHTTPRequestHandler):
    """Serves a folder, with ranges, after first playing any faults planned for a path."""

    def log_message(self, *args):
        pass

    def do_GET(self):
        path = self.path.partition("?")[0]
        self.server.requests.append(path)
        fault = self.server.faults[path].pop(0) if self.server.faults[path] else None
        file = self.server.folder / path[1:]
        if isinstance(fault, int):
            return self.send_error(fault)
        if isinstance(fault, tuple):
            status, headers, body = fault
            self.send_response(status)
            for header in {"Content-Length": len(body), **headers}.items():
                self.send_header(*header)
            self.end_headers()
            return self.command == "GET" and self.wfile.write(body)
        if fault == "hang":
            return self.rfile.read()
        if not file.exists() and self.server.absent != 404:
            return self.send_error(self.server.absent)
        if not file.is_file():
            return super().do_GET()
        body, status = file.read_bytes(), 200
        if self.server.ranges and (wanted := self.headers["Range"]):
            first, last = map(int, wanted.removeprefix("bytes=").split("-"))
            body, status = body[first : last + 1], 206
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.server.sent += len(body)
            self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def do_HEAD(self):
        self.do_GET() if self.server.faults[self.path] else super().do_HEAD()


@pytest.fixture
def web(tmp_path, monkeypatch):
    """An HTTP server on loopback for `web.folder`, at `web.url`. Retries do not wait."""
    monkeypatch.setattr(failures, "RETRY_WAITS", (0, 0, 0))
    folder = tmp_path / "web"
    folder.mkdir()
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
    server.folder, server.url = folder, f"http://127.0.0.1:{server.server_port}"
    server.faults, server.requests, server.ranges, server.sent = defaultdict(list), [], True, 0
    server.absent = 404
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()
