"""Decode all that a bundle holds, and forge one."""

import base64
import hashlib
import html
import io
import json
import re
import zipfile
import zlib
from contextlib import suppress

import pyarrow.parquet as pq
from PIL import Image


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def decoded(name, content):
    """The member's name and bytes, and whatever is packed or encoded in it, each as bytes."""
    yield from (name.encode(), content)
    if name.endswith(".parquet"):
        file = pq.ParquetFile(io.BytesIO(content))
        table = pq.read_table(io.BytesIO(content), read_dictionary=file.schema.names)
        yield repr((file.metadata.metadata, file.metadata.to_dict(), table.schema.metadata)).encode()
        for chunk in (chunk for column in table.columns for chunk in column.chunks):
            values = getattr(chunk, "dictionary", chunk)  # which may have values that no row uses
            yield from (repr(values.to_pylist()).encode(), values.buffers()[-1].to_pybytes())
    elif name.endswith(".png"):
        yield repr(Image.open(io.BytesIO(content)).text).encode()
    elif name.endswith(".pdf"):
        for stream in re.findall(rb"stream\r?\n(.*?)endstream", content, re.DOTALL):
            with suppress(zlib.error):
                page = zlib.decompressobj().decompress(stream)
                # Text is cut into runs for kerning, and may have two bytes for each letter.
                runs = (
                    re.findall(rb"\(((?:\\.|[^\\)])*)\)", it) for it in re.findall(rb"\[(.*?)\]\s*TJ", page, re.DOTALL)
                )
                yield from (page, b"\n".join(map(b"".join, runs)).replace(b"\0", b""))
    elif name.endswith(".json"):
        yield repr(json.loads(content)).encode()
    elif not name.endswith(".safetensors"):
        text = content.decode()
        yield html.unescape(text).replace("\\", "").encode()
        for kind, packed in re.findall(r"data:\w+/(\w+);base64,([^\"')]+)", text):
            yield from decoded(f"embedded.{kind}", base64.b64decode(packed))


def found_in(path, secrets):
    """Each of `secrets`, as text or bytes, that the bundle holds, with a member that has it."""
    wanted, found = {it if isinstance(it, bytes) else it.encode(): it for it in secrets}, {}
    for name, content in members(path).items():
        everything = b"\n".join(decoded(name, content))
        found |= {secret: name for needle, secret in wanted.items() if needle in everything}
    return found


def forge(source, target, changes, *, rehash=True):
    """`changes` has a function of each member's bytes, new bytes, or None to take the member out."""
    files = members(source)
    for name, change in changes.items():
        changed = change(files[name]) if callable(change) else change
        assert changed != files.get(name), f"{name} is as it was"
        files[name] = changed
    files = {name: content for name, content in files.items() if content is not None}
    if rehash:
        hashes = {name: hashlib.sha256(it).hexdigest() for name, it in files.items() if name != "bundle.json"}
        files["bundle.json"] = json.dumps(json.loads(files["bundle.json"]) | {"files": hashes}).encode()
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return target
