"""Loopback stand-ins for a file server and for Synapse, with faults on demand."""

import hashlib
import json
import re
import select
import socket
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import StreamRequestHandler, ThreadingTCPServer
from urllib.parse import urlsplit

TOKEN = "token-of-the-stand-in"
SIGNATURE = "signature-of-the-stand-in"


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.answer(self)

    do_POST = do_GET

    def log_message(self, *_):
        pass

    def send(self, status, body=b"", headers=None, length=None):
        self.send_response(status)
        for name, value in {"Content-Length": len(body) if length is None else length, **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def send_json(self, status, content):
        self.send(status, json.dumps(content).encode(), {"Content-Type": "application/json"})


class FileServer(ThreadingHTTPServer):
    """Serves a folder, with ranges.

    `faults[name]` lists what goes wrong with the next requests whose path ends in that name: a status code,
    "cut" or "stall" (half way through), "corrupt", "no_range", or bytes that are sent with a 200 in the file's place.
    """

    def __init__(self, root):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.root = root
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.faults = defaultdict(list)
        self.retry_after = "0"
        self.requests = []  # (name, first byte asked for)
        self._closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """Clients that time out or are killed hang up."""

    def offsets(self, name):
        return [first for asked, first in self.requests if asked == name]

    def answer(self, request):
        path = urlsplit(request.path).path
        name = path.rpartition("/")[2]
        first = int(re.match(r"bytes=(\d+)-", request.headers.get("Range", "bytes=0-"))[1])
        body = request.rfile.read(int(request.headers.get("Content-Length", 0)))
        self.requests.append((name, first))
        fault = self.faults[name].pop(0) if self.faults[name] else None
        if isinstance(fault, int):
            request.send(
                fault, b"a fault of the stand-in", {"Retry-After": self.retry_after} if self.retry_after else {}
            )
        elif isinstance(fault, bytes):
            request.send(200, fault)
        else:
            self.route(request, path, body, first, fault)

    def route(self, request, path, body, first, fault):
        file = self.root / path.lstrip("/")
        if ".." in file.parts or not file.is_file():
            return request.send(404)
        content = file.read_bytes()
        first = 0 if fault == "no_range" else first
        if first and first >= len(content):
            return request.send(416, headers={"Content-Range": f"bytes */{len(content)}"})
        rest = bytearray(content[first:])
        if fault == "corrupt":
            rest[len(rest) // 2 : len(rest) // 2 + 8] = b"\x01" * 8
        span = {"Content-Range": f"bytes {first}-{len(content) - 1}/{len(content)}"} if first else {}
        sent = rest[: len(rest) // 2] if fault in ("cut", "stall") else rest
        request.send(206 if first else 200, sent, span, length=len(rest))
        if fault == "stall":
            self._closing.wait()


class SynapseServer(FileServer):
    """The calls that synapseclient makes to log in and to download, over a folder with the three Stanford files."""

    ENTITIES = (("syn22006404", "train.npz"), ("syn22006006", "validate.npz"), ("syn22006407", "test.npz"))

    def __init__(self, root):
        super().__init__(root)
        self.terms_accepted = True
        self.versions = defaultdict(lambda: 1)  # by file name
        self.claimed_sizes = {}
        self.forbidden = {}  # the reason for a 403, by the last part of a path
        self.tokens_sent_to_storage = 0

    def route(self, request, path, body, first, fault):
        if not path.startswith(("/repo/v1/", "/file/v1/")):
            self.tokens_sent_to_storage += "Authorization" in request.headers
            if SIGNATURE not in request.path:
                return request.send(403)
            return super().route(request, path, body, first, fault)
        if request.headers.get("Authorization") != f"Bearer {TOKEN}":
            return request.send_json(401, {"reason": "Invalid access token"})
        if reason := self.forbidden.get(path.rpartition("/")[2]):
            return request.send_json(403, {"reason": reason})
        if path == "/repo/v1/userProfile":
            return request.send_json(200, {"ownerId": "1", "userName": "stand-in", "emails": []})
        if path == "/file/v1/fileHandle/batch":
            files = [self._signed(wanted["associateObjectId"]) for wanted in json.loads(body)["requestedFiles"]]
            return request.send_json(200, {"requestedFiles": files})
        match = re.fullmatch(r"/repo/v1/entity/(syn\d+)/(bundle2|type)", path)
        if match and match[1] in dict(self.ENTITIES):
            bundle = self._bundle(match[1])
            header = {"id": match[1], "type": bundle["entity"]["concreteType"]}
            return request.send_json(200, bundle if match[2] == "bundle2" else header)
        return request.send_json(404, {"reason": "not found"})

    def _handle(self, synapse_id):
        name = dict(self.ENTITIES)[synapse_id]
        content = (self.root / name).read_bytes()
        return {
            "id": f"{synapse_id[3:]}{self.versions[name]}",
            "concreteType": "org.sagebionetworks.repo.model.file.S3FileHandle",
            "fileName": name,
            "contentMd5": hashlib.md5(content).hexdigest(),
            "contentSize": self.claimed_sizes.get(name, len(content)),
        }

    def _bundle(self, synapse_id):
        handle = self._handle(synapse_id)
        entity = {
            "id": synapse_id,
            "name": handle["fileName"],
            "parentId": "syn21985690",
            "concreteType": "org.sagebionetworks.repo.model.FileEntity",
            "versionNumber": self.versions[handle["fileName"]],
            "dataFileHandleId": handle["id"],
        }
        return {
            "entity": entity,
            "entityType": "file",
            "annotations": {"id": synapse_id, "annotations": {}},
            "fileHandles": [handle],
            "restrictionInformation": {"hasUnmetAccessRequirement": not self.terms_accepted},
        }

    def _signed(self, synapse_id):
        handle = self._handle(synapse_id)
        if not self.terms_accepted:
            return {"fileHandleId": handle["id"], "failureCode": "UNAUTHORIZED"}
        url = f"{self.url}/{handle['fileName']}?Signature={SIGNATURE}"
        return {"fileHandleId": handle["id"], "fileHandle": handle, "preSignedURL": url}


class _SocksHandler(StreamRequestHandler):
    rbufsize = 0

    def handle(self):
        self.rfile.read(self.rfile.read(2)[1])  # the ways to log in that the client offers
        self.wfile.write(b"\x05\x00")
        kind = self.rfile.read(4)[3]
        host = socket.inet_ntoa(self.rfile.read(4)) if kind == 1 else self.rfile.read(self.rfile.read(1)[0]).decode()
        target = host, int.from_bytes(self.rfile.read(2))
        self.server.targets.append(target)
        if host != "127.0.0.1":
            return
        with socket.create_connection(target) as far:
            self.wfile.write(b"\x05\x00\x00\x01" + bytes(6))
            other = {far: self.connection, self.connection: far}
            while data := (ready := select.select(other, [], [])[0][0]).recv(65536):
                other[ready].sendall(data)


class SocksProxy(ThreadingTCPServer):
    """A SOCKS 5 proxy that connects to loopback only."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _SocksHandler)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.targets = []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
