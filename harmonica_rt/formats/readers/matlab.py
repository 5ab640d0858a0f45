"""MATLAB v4 to v7.3: plain variables, structs such as MUedit's, and OT Bioelettronica's export."""

import io
import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from harmonica_rt.formats.contents import Contents
from harmonica_rt.formats.hdf5_file import check_hdf5, fetch
from harmonica_rt.formats.limits import MAX_PARTS, check_parts, check_size
from harmonica_rt.formats.readers.variables import Variable, contents_of

_HEADER_BYTES = 128
_INT32, _FLAGS, _MATRIX, _COMPRESSED = 5, 6, 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE_CLASS = 5
_OBJECT = Variable.unreadable("a table, string, sparse matrix or other object of MATLAB's")


def read(path: Path) -> Contents:
    return contents_of(read_variables(path), first_index=1)


def read_variables(path: Path) -> dict[str, Variable]:
    """Every array by its path, such as `signal/Dischargetimes/3`. Cells are numbered row by row."""
    tree = _read_v73(path) if h5py.is_hdf5(path) else _read_v5(path)
    variables = dict(itertools.islice(_flatten("", tree), MAX_PARTS + 1))
    check_parts(len(variables))
    return variables


def _flatten(path: str, node: Any) -> Iterator[tuple[str, Variable]]:
    """Nodes are dicts (structs), lists (cells), text and arrays."""
    if isinstance(node, list) and node and all(isinstance(member, str) for member in node):
        node = np.array(node)
    if isinstance(node, list) and len(node) == 1:
        yield from _flatten(path, node[0])
    elif isinstance(node, dict | list):
        for name, member in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _flatten(f"{path}/{name}".lstrip("/"), member)
    else:
        yield path, node if isinstance(node, Variable) else Variable.holding(node)


def _read_v73(path: Path) -> Any:
    visits = itertools.count()

    def convert(node: h5py.HLObject) -> Any:
        check_parts(next(visits))
        if isinstance(node, h5py.Group):
            links = {name: node.get(name, getlink=True) for name in node if not name.startswith("#")}
            return {name: convert(node[name]) for name in links if isinstance(links[name], h5py.HardLink)}
        name = node.name
        is_text = node.attrs.get("MATLAB_class") in (b"char", "char")
        if node.attrs.get("MATLAB_empty"):
            return "" if is_text else np.empty(0)
        if "MATLAB_object_decode" in node.attrs:
            return _OBJECT
        if h5py.check_ref_dtype(node.dtype):
            check_parts(node.size)
            return [convert(node.file[reference]) for reference in node[()].T.ravel()]
        if is_text:
            check_size(name, node.size * 4)
            rows = np.atleast_2d(node[()].T).astype("<u2")
            return _text([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        shape = node.shape[::-1]  # MATLAB stores its axes in reverse
        return Variable(shape, node.dtype, lambda at=(): fetch(path, name, at[::-1]).T, reads_parts=True)

    check_hdf5(path)
    with h5py.File(path, "r") as file:
        return convert(file)


def _read_v5(path: Path) -> Any:
    from scipy.io import loadmat

    found = loadmat(_unpacked(path))  # type: ignore[arg-type]  # the stubs lack file objects
    return {name: _convert_v5(value) for name, value in found.items() if not name.startswith("__")}


def _convert_v5(value: Any) -> Any:
    if type(value) is not np.ndarray:
        return _OBJECT
    if names := value.dtype.names:
        return [{name: _convert_v5(member[name]) for name in names} for member in value.ravel()]
    if value.dtype.hasobject:
        return [_convert_v5(member) for member in value.ravel()]
    return _text(value.ravel().tolist()) if value.dtype.kind == "U" else value


def _text(rows: list[str]) -> str | list[str]:
    return [row.rstrip() for row in rows] if len(rows) > 1 else "".join(rows)


def _unpacked(path: Path) -> io.BytesIO:
    """The file without its compression, checked: scipy trusts sizes and types, and crashes on wrong ones."""
    packed = memoryview(path.read_bytes())
    if 0 in packed[:4]:  # v4, which has no header, and which scipy reads in plain Python
        return io.BytesIO(packed)
    order = {b"IM": "<", b"MI": ">"}.get(bytes(packed[_HEADER_BYTES - 2 : _HEADER_BYTES]))
    if order is None:
        raise ValueError("no header of MATLAB's")
    elements = list(_elements(packed[_HEADER_BYTES:], order, padded=False))
    sizes = [
        struct.unpack(f"{order}4xI", zlib.decompressobj().decompress(body[:4096], 8))[0]
        if kind == _COMPRESSED
        else len(body)
        for kind, body in elements
    ]
    check_size(str(path), sum(sizes))
    plain = io.BytesIO()
    plain.write(packed[:_HEADER_BYTES])
    for (kind, body), size in zip(elements, sizes, strict=True):
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            body = memoryview(inflater.decompress(body, size + 16))[8 : 8 + size]
            if not inflater.eof:
                raise ValueError("a variable does not end where it should")
        _check_matrix(body, order)
        plain.writelines([struct.pack(f"{order}II", _MATRIX, size), body])
    plain.seek(0)
    return plain


def _elements(data: memoryview, order: str, padded: bool = True) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        start, following = position + 8, position + 8 + size + (-size % 8 if padded else 0)
        if kind >> 16:  # a small element shares eight bytes with its tag
            kind, size, start, following = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        if start + size > min(len(data), following):
            raise ValueError("a variable runs past its end")
        yield kind, data[start : start + size]
        position = following


def _check_matrix(matrix: memoryview, order: str) -> None:
    if not (parts := list(_elements(matrix, order))):
        return
    (flags_kind, flags), (shape_kind, shape) = parts[:2]
    if flags_kind != _FLAGS or len(flags) != 8:
        raise ValueError("a variable has no class")
    word = struct.unpack_from(f"{order}I", flags)[0]
    array_class = word & 0xFF
    arrays = 2 if word & 0x800 else 1  # complex numbers take two
    if shape_kind == _INT32 and array_class != _SPARSE_CLASS:
        check_size("A variable", math.prod(np.frombuffer(shape, f"{order}u4").tolist()))
    if 4 <= array_class <= 15:  # text and numbers
        expected = 3 + arrays + (2 if array_class == _SPARSE_CLASS else 0)
        if len(parts) != expected or len(shape) < 8 or any(kind == _MATRIX for kind, _ in parts):
            raise ValueError("a variable lacks its values")
    elif array_class in (1, 2):  # cells and structs
        check_parts(math.prod(np.frombuffer(shape, f"{order}u4").tolist()))
    for kind, body in parts:
        if kind == _MATRIX:
            _check_matrix(body, order)
        elif kind not in _PLAIN_TYPES:
            raise ValueError(f"unknown data type {kind}")
