"""A server on the loopback interface, laid out like a corpus's publisher."""

import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote


class Mirror(ThreadingHTTPServer):
    """Serves `pages`, and notes each GET in `requests` as its path and first byte.

    `cuts` has, for some paths, the number of bytes after which to hang up.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.pages, self.cuts, self.requests = {}, {}, []
        self.takes_ranges = True
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def publish_like_physionet(self, files):
        lines = [f"{hashlib.sha256(data).hexdigest()} {name}\n" for name, data in files.items()]
        self.pages = {**files, "SHA256SUMS.txt": "".join(lines).encode()}

    def publish_like_zenodo(self, files):
        entries = [
            {"key": name, "size": len(data), "checksum": f"md5:{hashlib.md5(data).hexdigest()}"}
            for name, data in files.items()
        ]
        self.pages = {f"files/{name}/content": data for name, data in files.items()}
        self.pages[""] = json.dumps({"files": entries}).encode()


class _Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self._answer()

    def do_GET(self):
        path, start, content = self._answer()
        self.server.requests.append((path, start))
        self.wfile.write(content[: self.server.cuts.get(path)])

    def _answer(self):
        path = unquote(self.path[1:])
        content = self.server.pages.get(path)
        asked = self.headers["Range"] if self.server.takes_ranges else None
        start = int(asked.removeprefix("bytes=").removesuffix("-")) if asked else 0
        if content is None or (asked and start >= len(content)):
            self.send_response(404 if content is None else 416)
            content = b""
        else:
            self.send_response(206 if asked else 200)
        self.send_header("Content-Length", str(len(content[start:])))
        self.end_headers()
        return path, start, content[start:]

    def log_message(self, *arguments):
        pass
